"""A plan: a `--config` file that also names its inputs, and the command lines that it makes."""

import os
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import typer

from credsell_cli.cli.config import Config
from credsell_cli.cli.shared_keys import is_output
from credsell_cli.core.errors import UsageError, listed

PANEL, PRICED_PANEL, OFFERS = "panel.parquet", "priced_panel.parquet", "offers.parquet"
PARAMS, SCORES, SELECTION = "params.json", "scores.parquet", "selection.csv"
GATES = ("min-forward-gain", "min-gain")

_PRICED_BY = {
    "expected": "frequency.json",
    "severity": "severity.json",
    "sale-probability": "sale.json",
}
_SET_BY_THE_RUN = {
    "fit-tariff": {"kind"},
    "apply-tariff": {"tariff"},
    "score-crosssell": {"params", "fit"},
    "select": {"params"},
}


@dataclass(frozen=True)
class PlanInputs:
    """What a run starts from, and the formulas of its tariffs other than the frequency's."""

    policies: str | None
    claims: str | None
    panel: str | None
    sales: str | None
    severity_formula: str | None
    sale_formula: str | None

    def __post_init__(self) -> None:
        if bool(self.policies) != bool(self.claims) or bool(self.policies) == bool(self.panel):
            raise UsageError("Under [run], give either policies and claims, or a panel.")
        if bool(self.sales) != bool(self.sale_formula):
            raise UsageError("Under [run], sales and sale-formula go together.")


@dataclass(frozen=True, eq=False)
class Step:
    """One command. `reads` and `writes` are names: those in `writes` are the run's own files.

    Each maps a flag to its files, where the flag "" is for the command's arguments.
    """

    command: str
    reads: Mapping[str, tuple[str, ...]]
    writes: Mapping[str, str]
    options: tuple[str, ...] = ()
    name: str = ""

    @property
    def label(self) -> str:
        return f"{self.command} ({self.name})" if self.name else self.command


@dataclass(frozen=True)
class CampaignPlan:
    """A checked file, every command's `options` by name, and the `context` of the `run`."""

    path: Path
    config: Config
    options: Mapping[str, Mapping[str, Any]]
    context: typer.Context

    def from_its_folder(self, option: str, path: str) -> str:
        """A path as the plan would write it. One that is not from the plan starts from here."""
        source = getattr(self.context.get_parameter_source(option), "name", "")
        if path == "-":
            raise UsageError(f"--{option} -: a run reads and writes files, not pipes.")
        if source == "DEFAULT_MAP" or Path(path).is_absolute():
            return path
        return os.path.relpath(path, self.path.parent.resolve())

    def tables(self, command: str) -> list[str]:
        """The input files that a command's options name."""
        options, values = self.options[command], self.config.settings[command]
        named = (
            key for key in values if (options[key].metavar or "").startswith(("TABLE", "FILE"))
        )
        return [name for key in named for name in _items(values[key])]

    def exclusions(self, command: str) -> list[str]:
        """The exclusion lists that a command is given."""
        return _items(self.config.settings[command].get("exclude", []))

    @property
    def has_gate(self) -> bool:
        return any(key in self.config.settings["backtest"] for key in GATES)

    def steps(self, inputs: PlanInputs) -> list[Step]:
        """The commands in order. A heading or a key that none of them would use is an error."""
        steps, panel = [], inputs.panel or PANEL
        if inputs.policies and inputs.claims:
            tables = (inputs.policies, inputs.claims)
            steps.append(Step("build-panel", {"": tables}, {"--output": PANEL}))
        steps += self._tariff_steps(inputs, panel)
        written = {name for step in steps for name in step.writes.values()}
        panel = PRICED_PANEL if PRICED_PANEL in written else panel
        fitted = {"--params": (PARAMS,)}
        offers = {"--offers": (OFFERS,)} if OFFERS in written else {}
        steps += [
            Step("backtest", {"": (panel,)}, {"--deciles": "backtest.csv"}, self._as_fitted()),
            Step("fit-params", {"": (panel,)}, {"--output": PARAMS}),
            Step("score-crosssell", {"": (panel,), **fitted}, {"--output": SCORES}),
            Step("select", {"": (SCORES,), **fitted, **offers}, {"--output": SELECTION}),
        ]
        self._check_used({step.command for step in steps})
        self._check_economics(written)
        return steps

    def _tariff_steps(self, inputs: PlanInputs, panel: str) -> Iterator[Step]:
        settings = self.config.settings
        tariffs = {
            "frequency": (panel, settings["fit-tariff"].get("formula")),
            "severity": (panel, inputs.severity_formula),
            "sale": (inputs.sales, inputs.sale_formula),
        }
        files = []
        for kind, (table, formula) in tariffs.items():
            if table and formula:
                files.append(f"{kind}.json")
                chosen = (f"--kind={kind}", f"--formula={formula}")
                yield Step("fit-tariff", {"": (table,)}, {"--output": files[-1]}, chosen, kind)
        writes = {"--output": PRICED_PANEL} if "frequency.json" in files else {}
        if files and "offers" not in settings["select"]:
            writes["--offers"] = OFFERS
        elif len(files) > len(writes):
            raise UsageError(
                f"{self.path}: the severity and sale tariffs make the offers, and [select] has its "
                "own. Remove one or the other."
            )
        if writes:
            yield Step("apply-tariff", {"": (panel,), "--tariff": tuple(files)}, writes)

    def _as_fitted(self) -> tuple[str, ...]:
        """The options that make the backtest a test of the scores that the run will use."""
        settings, options = self.config.settings, self.options["backtest"]
        tested, fitted = settings["backtest"], settings["fit-params"]
        words: list[str] = []
        for key, option in self.options["fit-params"].items():
            if key not in options or is_output(option) or key in ("json", "strict", "seed"):
                continue
            if key in tested and _items(tested[key]) != _items(fitted.get(key, option.default)):
                raise UsageError(
                    f"{self.path}: [backtest] must test the model that [fit-params] fits. "
                    f"Set '{key}' under [fit-params] alone."
                )
            if key in fitted and key not in tested:
                words += _flags(key, fitted[key])
        scored = settings["score-crosssell"]
        if "target" in scored and "target" not in tested and "cover" not in scored:
            words += _flags("target", scored["target"])
        return tuple(words)

    def _check_used(self, commands: set[str]) -> None:
        for command in ("build-panel", "fit-tariff", "apply-tariff"):
            if command in self.config.sections and command not in commands:
                lacks = "policies and claims" if command == "build-panel" else "a tariff's formula"
                raise UsageError(f"{self.path}: [{command}] is not run without {lacks}.")
        strict = self.config.settings["run"].get("strict")
        for command in sorted(commands):
            if self.config.settings[command].get("strict") and not strict:
                raise UsageError(
                    f"{self.path}: a run judges the warnings of all its steps together. "
                    f"Move 'strict' from [{command}] to [run]."
                )
            for key in self.config.settings[command]:
                if is_output(self.options[command][key]) or key in _SET_BY_THE_RUN.get(command, ()):
                    raise UsageError(f"{self.path}: the run sets '{key}' of [{command}] itself.")

    def _check_economics(self, written: Collection[str]) -> None:
        """Without offers of the user's own, the plan shows whether `select` will lack a figure."""
        settings = self.config.settings
        known = {key for key, tariff in _PRICED_BY.items() if tariff in written}
        if "loss-ratio" in settings["apply-tariff"]:
            known.add("premium")
        wanted = (*_PRICED_BY, "premium", "contact-cost")
        missing = [key for key in wanted if key not in known | set(settings["select"])]
        if missing and "offers" not in settings["select"]:
            raise UsageError(
                f"{self.path}: [select] needs {listed(missing)}.\n"
                "Give each a value there, or name a table of offers."
            )


def _items(value: Any) -> list[str]:
    return [str(item) for item in (value if isinstance(value, list) else [value])]


def _flags(key: str, value: Any) -> list[str]:
    if isinstance(value, bool):
        return [f"--{key}" if value else f"--no-{key}"]
    return [f"--{key}={item}" for item in _items(value)]
