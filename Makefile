# Every target makes the environment it needs, in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
DEMO := build/demo

.PHONY: demo test lint bench bench-all reference clean

demo: $(VENV)/.core
	mkdir -p build
	$(BIN)/credsell run sample_data/plan.toml -o $(DEMO)

test: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 4

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.core
	$(BIN)/python -m benchmarks.crosssell

bench-all: bench $(VENV)/.dev
	for name in reading prepare backtest selection lognormal addon tariff large_books \
		pseudodeductible; do \
		$(BIN)/python -m benchmarks.$$name || exit; done
	for study in shocks cost coverage; do $(BIN)/python -m benchmarks.accuracy $$study || exit; done
	$(BIN)/python -m benchmarks.pseudodeductible_coverage

reference: $(VENV)/.core
	$(BIN)/python -m credsell_cli.reference > docs/reference.md

clean:
	rm -rf build dist

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/.core
