"""Describe what the installed credsell promises its users, and write a release's record.

To add a release, run this in its checkout, with that checkout installed:

    python tests/release/record.py NAME

It writes NAME.json beside this file, where test_release.py finds it. A record keeps its own
command lines and model files, so the lists below can grow without changing older records.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import shlex
import sys
import tempfile
from pathlib import Path

import polars as pl
import typer

import credsell_cli as credsell
from credsell_cli.app import build_app

PANEL = "sample_data/simulated_panel.csv"
LOSSES = "spells.csv claims.csv"
BRIEF = "--chains 2 --warmup 20 --sweeps 40 --draws 20"

# Run in order in one folder, each with --json.
RUNS = [
    "samples",
    "simulate panel --customers 300 -o panel.csv --truth truth.json --profiles profiles.csv",
    "simulate panel --preset households --customers 600 -o homes.csv --truth homes_truth.json",
    "simulate campaign --customers 300 --severity-cv 1 --parameter-risk -o campaign.csv",
    "simulate losses --households 200 -o spells.csv --claims claims.csv --truth types.csv",
    "simulate policies --customers 400 -o policies.csv --sales sales.csv",
    "simulate events --customers 200 -o events.csv --policies event_policies.csv",
    f"fit-params {PANEL} -o params.json",
    f"score-crosssell {PANEL} --params params.json -o scores.csv --deciles deciles.csv",
    "fit-params homes.csv --model lognormal -o homes.json",
    "score-crosssell homes.csv --params homes.json --include-holders --cover TPL=tpl+both"
    " -o homes_scores.csv --deciles homes_deciles.csv",
    f"backtest {PANEL} --model credibility --model lognormal --folds 2 --min-gain -1"
    " --deciles backtest.csv",
    "what-if params.json --years 2 -o factors.csv",
    "what-if sample_data/pechon_parameters.json --years 2 --cover TPL=tpl+both -o joint.csv",
    "select campaign.csv -o selection.csv",
    "select campaign.csv --criterion mv --risk-aversion 3e-5 --budget 500 --severity-cv 1"
    " --parameter-risk --all -o everyone.csv --depths depths.csv --frontier frontier.csv",
    f"addon-sse {PANEL} --product motor --claim-cost 2000 --wealth 20000 --resamples 200"
    " -o addon.csv",
    f"pseudoded-fit {LOSSES} {BRIEF} --threshold identity --threshold multiplicative"
    " -o thresholds.json",
    f"pseudoded-fit {LOSSES} {BRIEF} --nonstationary -o moving.json --households moving.csv",
    f"pseudoded-score {LOSSES} --params sample_data/simulated_pseudodeductibles.json"
    " -o households.csv",
    "fit-tariff policies.csv --by-product --formula 'region + spline(age)' -o frequency.json"
    " --coefficients terms.csv",
    "fit-tariff policies.csv --kind severity --formula product -o severity.json",
    "fit-tariff sales.csv --kind sale --formula age -o sale.json",
    "apply-tariff policies.csv --tariff frequency.json --tariff severity.json --tariff sale.json"
    " --loss-ratio 0.8 -o priced.csv --offers offers.csv",
    "select scores.csv --sale-probability 0.1 --premium 700 --expected 0.25 --severity 2500"
    " --contact-cost 12 --top 20 -o calls.csv",
    "count-events events.csv -o counts.csv",
    "count-events events.csv --policies event_policies.csv -o event_panel.csv",
    "simulate book --customers 300 -o book.csv --claims paid.csv --contacts contacts.csv"
    " --opt-outs opt_outs.csv",
    "build-panel book.csv paid.csv --as-of 2024-12-31 -o built.csv --matched-claims matched.csv",
    "fit-params built.csv --shocks separate --cost -o cost.json",
    "score-crosssell built.csv --params cost.json --active-in 2024 --exclude opt_outs.csv"
    " --reasons -o cost_scores.csv",
    "select cost_scores.csv --params cost.json --sale-probability 0.1 --premium 900"
    " --expected 0.25 --severity 1500 --contact-cost 5 --customers contacts.csv"
    " --one-per-household --quota home=20 --carry phone --group-by product --years 3"
    " --retention 0.8 --discount 0 --discount 0.1 --elasticity 2 --all -o planned.csv"
    " --groups groups.csv",
    "select sample_data/simulated_campaign.csv --control 0.2 -o sent.csv",
    "simulate outcomes sent.csv -o outcomes.csv",
    "campaign-result sent.csv outcomes.csv --depths earned.csv",
    f"monitor sample_data/simulated_scores.csv {PANEL} --period 2025 --deciles monitored.csv",
    "run sample_data/plan.toml -o campaign",
    f"addon-sse {PANEL} --product motor --claim-cost 2000 --wealth 20000 --resamples 200"
    " --max-claims 1 --term 2 --lapse-rate 0.15 --addon-lapse-rate 0.1",
    "simulate losses --households 200 --size-spread 0.5 -o sized.csv --claims sized_claims.csv",
    f"pseudoded-fit sized.csv sized_claims.csv {BRIEF} --size size --filed-anyway -o sized.json"
    " --premium-at 500=875 --premium-at 1000=860 --upgrades upgrades.csv --households sizes.csv",
]

# Each function's arguments (files that RUNS made), keywords and documented result attributes,
# beyond the `warnings` and `facts()` of every job.
CALLS = {
    "fit_params": (["panel.csv"], {}, "parameters has_signal to_document()"),
    "load_parameters": (["params.json"], {}, "model.products model.between"),
    "score_crosssell": (["panel.csv", "params.json"], {}, "scores deciles"),
    "backtest": ([PANEL], {"folds": 2}, "mean_gain best_model gains deciles passed"),
    "what_if": (["params.json"], {"years": 2}, "table"),
    "select_prospects": (["campaign.csv"], {}, "selection depths frontier"),
    "addon_sse": (
        [PANEL],
        {"product": "motor", "claim_cost": 2000, "wealth": 20000, "resamples": 200},
        "offers",
    ),
    "pseudoded_fit": (
        LOSSES.split(),
        {"chains": 2, "warmup": 20, "sweeps": 40, "draws": 20},
        "households to_document()",
    ),
    "pseudoded_score": (
        [*LOSSES.split(), "sample_data/simulated_pseudodeductibles.json"],
        {},
        "households",
    ),
    "fit_tariff": (["policies.csv", "region"], {}, "to_document()"),
    "apply_tariff": (["policies.csv", "frequency.json"], {"offers": True}, "table offers"),
    "count_events": (["events.csv"], {}, "table"),
    "simulate_panel": ([50], {}, "panel profiles truth()"),
    "simulate_campaign": ([50], {}, ""),
    "simulate_losses": ([50], {}, ""),
    "simulate_policies": ([], {"customers": 50}, ""),
    "simulate_events": ([50], {}, ""),
    "simulate_book": ([50], {}, ""),
    "simulate_outcomes": (["sent.csv"], {}, ""),
    "build_panel": (["book.csv", "paid.csv"], {"as_of": "2024-12-31"}, "table claims"),
    "campaign_result": (["sent.csv", "outcomes.csv"], {}, "extra_sales extra_profit depths"),
    "monitor": (
        ["sample_data/simulated_scores.csv", PANEL],
        {"periods": 2025},
        "verdict gain actual_over_expected products deciles",
    ),
}

TWO_PRODUCTS = (
    "score-crosssell in.csv --params model.json --include-holders",
    {
        "in.csv": "customer_id,period,product,claims,expected 1,1,motor,0,0.3 1,2,motor,2,0.25"
        " 2,1,building,1,0.1 2,1,motor,3,0.2 3,2,building,4,1.5 3,1,motor,0,0.6"
    },
)
# For a fixture, or else its kind of model: a command line that scores with it, and its tables.
SCORING = {
    "credibility_format_2": TWO_PRODUCTS,
    "lognormal_format_2": TWO_PRODUCTS,
    "credibility": (
        "score-crosssell in.csv --params model.json --include-holders",
        {
            "in.csv": "customer_id,period,product,claims,expected 1,1,motor,0,0.3 1,2,motor,2,0.25"
            " 2,1,building,1,0.1 2,1,content,0,0.2 3,2,content,4,1.5 3,2,motor,0,0.6"
        },
    ),
    "lognormal": (
        "score-crosssell in.csv --params model.json --include-holders --cover TPL=tpl+both",
        {
            "in.csv": "customer_id,household_id,period,product,claims,expected 1,1,1,tpl,1,0.05"
            " 1,1,2,tpl,0,0.06 1,1,2,md,2,0.1 2,1,1,md,0,0.3 3,2,1,both,3,0.4 3,2,1,tpl,0,0.5"
        },
    ),
    "pseudodeductible": (
        "pseudoded-score in.csv losses.csv --params model.json",
        {
            "in.csv": "household_id,period,deductible,tariff 1,2021,500,2 2,2021,500,1"
            " 3,2021,1000,5",
            "losses.csv": "household_id,period,loss 2,2021,1999 3,2021,9000",
        },
    ),
    "tariff": (
        "apply-tariff in.csv --tariff model.json",
        {
            "in.csv": "customer_id,product,region,age,cover,exposure 1,home,north,20,4,1"
            " 1,car,north,33,16,0.5 2,home,south,60,25,1 3,car,south,51,80,2"
        },
    ),
}


def application():
    return typer.main.get_command(build_app())


def run(line):
    """Run a command line in this process, and return its --json object."""
    out = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True)
    with contextlib.redirect_stdout(out):
        status = application()([*shlex.split(line), "--json"], standalone_mode=False)
    assert not status, f"credsell {line} exited with {status}"
    return json.loads(out.buffer.getvalue())


def commands(command=None, name="credsell"):
    """Each command's arguments in order, its flags and their choices, and what it requires."""
    command = command or application()
    found = {"arguments": [], "flags": [], "required": []}
    context = typer.Context(command, **command.context_settings)
    for parameter in command.get_params(context):
        if parameter.param_type_name == "argument":
            label = f"argument {len(found['arguments']) + 1}"
            found["arguments"].append((parameter.metavar or parameter.name).upper())
        else:
            label = max(parameter.opts, key=len)
            found["flags"] += [*parameter.opts, *parameter.secondary_opts]
            kind = parameter.display_type(context).strip("<>[].").removeprefix("list[")
            if "|" in kind:
                found["flags"] += [f"{label}={choice}" for choice in kind.split("|")]
        if parameter.required:
            found["required"].append(label)
    described = {name: found}
    for word, child in getattr(command, "commands", {}).items():
        described |= commands(child, f"{name} {word}")
    return described


def default_of(parameter):
    """A default as text that names no module."""
    value = parameter.default
    if value is parameter.empty:
        return None
    if inspect.isfunction(value):
        return "<function>"
    if isinstance(value, credsell.ReadOptions) and value == credsell.ReadOptions():
        return "ReadOptions()"
    return repr(value)


def signature(name):
    """A public name's parameters as [name, kind, default]; for an error, its public bases."""
    thing = getattr(credsell, name)
    if inspect.isclass(thing) and issubclass(thing, Exception):
        public = {*credsell.__all__, "ValueError", "Exception"}
        return {"bases": [base.__name__ for base in thing.__mro__[1:] if base.__name__ in public]}
    parameters = inspect.signature(thing).parameters.values()
    return {"parameters": [[p.name, p.kind.name.lower(), default_of(p)] for p in parameters]}


def shape(value):
    """The nested keys of a JSON value or the columns of a table. A list's items are merged."""
    if isinstance(value, pl.DataFrame | pl.LazyFrame):
        # How many types a short fit finds is chance.
        names = value.collect_schema().names()
        return {re.sub(r"(?<=_type_)\d+$", "N", name): {} for name in names}
    if isinstance(value, dict):
        return {str(key): shape(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        items = {}
        for item in value:
            items = merged(items, shape(item))
        return {"[]": items} if items else {}
    return {}


def merged(first, second):
    return {key: merged(first.get(key, {}), second.get(key, {})) for key in first | second}


def outputs(line):
    """The shapes of a command's --json object and of the files it writes."""
    facts = run(line)
    found = {"--json": shape(facts)}
    for name in facts["files_written"]:
        if name.endswith(".csv"):
            found[name] = shape(pl.read_csv(name, infer_schema=False))
        elif name.endswith(".json"):
            found[name] = shape(json.loads(Path(name).read_text()))
    return found


def attribute(result, path):
    for step in path.split("."):
        result = getattr(result, step.removesuffix("()"))
        if step.endswith("()"):
            result = result()
    return result


def scores(line, tables, model):
    """The table that a model file gives, by column."""
    Path("model.json").write_text(json.dumps(model))
    for name, rows in tables.items():
        Path(name).write_text("\n".join(rows.split()) + "\n")
    run(f"{line} -o out.csv")
    return pl.read_csv("out.csv").to_dict(as_series=False)


def describe_call(name, arguments, keywords, documented):
    result = getattr(credsell, name)(*arguments, **keywords)
    paths = documented.split()
    if name != "load_parameters":
        paths += ["warnings", "facts()"]
    if not documented:  # The manual promises "the tables that the command writes".
        fields = (field.name for field in dataclasses.fields(result))
        paths += [f for f in fields if isinstance(getattr(result, f), pl.DataFrame | pl.LazyFrame)]
    attributes = {path: shape(attribute(result, path)) for path in paths}
    return {"arguments": arguments, "keywords": keywords, "attributes": attributes}


def describe(fixtures):
    """The whole record. Writes files in the current folder."""
    record = {
        "commands": commands(),
        "signatures": {name: signature(name) for name in credsell.__all__},
        "outputs": {line: outputs(line) for line in RUNS},
        "results": {name: describe_call(name, *call) for name, call in CALLS.items()},
        "models": {},
    }
    for path in fixtures:
        model = json.loads(path.read_text())
        line, tables = SCORING.get(path.stem) or SCORING[model["model"]]
        inputs = {"line": line, "tables": tables, "model": model}
        record["models"][path.stem] = {"inputs": inputs, "scores": scores(**inputs)}
    return record


def dump(record):
    """JSON with one line for each command, function, run and model file."""

    def section(entries):
        return ",\n".join(
            f"  {json.dumps(key)}: {json.dumps(entry, separators=(',', ':'))}"
            for key, entry in entries.items()
        )

    parts = (f' "{name}": {{\n{section(entries)}\n }}' for name, entries in record.items())
    return "{\n" + ",\n".join(parts) + "\n}\n"


def main(name):
    target = Path(__file__).resolve().with_name(f"{name}.json")
    fixtures = sorted(Path("tests").resolve().rglob("*_format_*.json"))
    if not fixtures:
        sys.exit("No model files under tests/. Run this from the top of a checkout.")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        target.write_text(dump(describe(fixtures)))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
