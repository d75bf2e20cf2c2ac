"""The lognormal model: against glmmTMB, on large simulated books, and on real ones.

Name parts to run only those:
python -m benchmarks.lognormal [glmmtmb] [million] [fifty] [shocks] [health]
    [health_backtest] [lgpif]
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.harness import DATA, credsell, measure, print_table, simulated
from credsell_cli.risk.parameters import load_parameters
from tests.risk.lognormal.truth import PAPER, brute_moment

LGPIF = Path(__file__).parents[2] / "shared/data/lgpif_panel.csv"
HEALTH = LGPIF.with_name("health_wide.csv.gz")
HEALTH_COLUMNS = [
    f"--column={role}"
    for role in ("customer_id=id_anon", "exposure=policy_years", "claims=num_{product}")
]
PAIRS = np.triu_indices(3, 1)

# One household effect for all guarantees is the nearest that glmmTMB's formulas come.
GLMMTMB = """
suppressMessages(library(glmmTMB))
rows <- read.csv(commandArgs(TRUE)[1])
rows$product <- factor(rows$product, c("tpl", "md", "both"))
fit <- glmmTMB(
  claims ~ 0 + product + offset(log(expected)) + us(0 + product | customer_id) + (1 | household_id),
  family = poisson, data = rows
)
shared <- VarCorr(fit)$cond$household_id[1]
total <- VarCorr(fit)$cond$customer_id[, ] + shared
variance <- diag(total)
cat(exp(fixef(fit)$cond + variance / 2), variance, cov2cor(total)[upper.tri(total)],
    shared / mean(variance))
"""


def households(people):
    name = f"households_{people}.parquet"
    return simulated(name, "panel", "--preset", "households", "--customers", people)


def flattened(values, products):
    """The ten parameters, in the paper's order of products."""
    order = [list(products).index(name) for name in PAPER.products]
    collective, variance, correlation = (
        np.array(values[key], float) for key in ("collective", "log_variance", "correlation")
    )
    pairs = correlation[np.ix_(order, order)][PAIRS]
    return np.r_[collective[order], variance[order], pairs, values["household_correlation"]]


def fitted(panel, repeats=1):
    """The timing, the parameter file, the estimates and their standard errors."""
    path = DATA / "lognormal.json"
    timing = measure(credsell("fit-params", panel, "--model", "lognormal", "-o", path), repeats)
    found = json.loads(path.read_text())
    errors = flattened(found["diagnostics"]["standard_errors"], found["products"])
    return timing, path, flattened(found, found["products"]), errors


def print_estimates(title, estimates, errors, rival=None):
    names = [
        *(f"{key}, {name}" for key in ("collective", "log variance") for name in PAPER.products),
        *(
            f"correlation, {PAPER.products[k]} and {PAPER.products[j]}"
            for k, j in np.transpose(PAIRS)
        ),
        "household correlation",
    ]
    truth = flattened(PAPER.to_document(), PAPER.products)
    columns = {"truth": truth, "credsell": estimates, "s.e.": errors}
    columns["miss in s.e."] = (estimates - truth) / errors
    if rival is not None:
        columns["glmmTMB"] = rival
    rows = [[name, *(f"{c[k]:.3f}" for c in columns.values())] for k, name in enumerate(names)]
    print_table(title, ["parameter", *columns], rows)


def has_glmmtmb():
    check = ["Rscript", "-e", "library(glmmTMB)"]
    return shutil.which("Rscript") and not subprocess.run(check, capture_output=True).returncode


def glmmtmb():
    panel = households(30_000)
    ours, _, estimates, errors = fitted(panel, repeats=3)
    rows = [["credsell", f"{ours.seconds:.1f}", f"{ours.cpu_seconds:.1f}", "1.0"]]
    rival = None
    if has_glmmtmb():
        # glmmTMB is spared the periods: it gets one row per person and guarantee.
        totals, script = DATA / "households_totals.csv", DATA / "households.R"
        keys = ["customer_id", "household_id", "product"]
        summed = pl.read_parquet(panel).group_by(keys).agg(pl.sum("claims", "expected"))
        summed.sort(keys).write_csv(totals)
        script.write_text(GLMMTMB)
        theirs = measure(["Rscript", str(script), str(totals)])
        rival = np.array(theirs.output.split(), float)
        times = (theirs.seconds, theirs.cpu_seconds, theirs.seconds / ours.seconds)
        rows.append(["glmmTMB", *(f"{figure:.1f}" for figure in times)])
    else:
        print("\nglmmTMB is not installed, so there is no comparison with it.")
    title = "30,000 people in about 20,000 households, three guarantees"
    print_table(title, ["fit", "seconds", "CPU seconds", "times credsell's"], rows)
    print_estimates("Estimates from 30,000 people", estimates, errors, rival)


def print_timings(title, timings):
    rows = [
        [name, f"{t.seconds:.1f}", f"{t.cpu_seconds:.1f}", f"{t.peak_mib:,.0f}"]
        for name, t in timings.items()
    ]
    print_table(title, ["step", "seconds", "CPU seconds", "peak MiB"], rows)


def fit_and_score(title, panel, *options):
    """Time a fit and the scoring of its prospects, and return the parameter file's content."""
    params, scores = DATA / "lognormal.json", DATA / "lognormal_scores.parquet"
    fit = measure(credsell("fit-params", panel, "--model", "lognormal", *options, "-o", params))
    score = measure(credsell("score-crosssell", panel, "--params", params, "-o", scores))
    found = json.loads(params.read_text())
    assert found["diagnostics"]["converged"]
    steps = found["diagnostics"]["iterations"]
    print_timings(title, {f"fit, in {steps} steps": fit, "score": score})
    return found


def equally_correlated(customers, products, *options):
    """A simulated panel whose lasting log profiles have a correlation of 0.5."""
    options = ("--customers", customers, "--products", products, "--correlation", 0.5, *options)
    return simulated("_".join(map(str, ("lognormal", *options))) + ".parquet", "panel", *options)


def print_correlations(found):
    pairs = np.triu_indices(len(found["products"]), 1)
    estimates = np.array(found["correlation"])[pairs]
    misses = (estimates - 0.5) / np.array(found["diagnostics"]["correlation_se"], float)[pairs]
    print(
        f"\nThe correlations, truly 0.5, average {estimates.mean():.3f} and miss by "
        f"{np.sqrt(np.nanmean(misses**2)):.2f} standard errors in root mean square."
    )


def million():
    panel = equally_correlated(1_000_000, 10, "--periods", 1)
    title = "1,000,000 customers, ten products"
    print_correlations(fit_and_score(title, panel, "--shocks", "ignore"))


def fifty():
    panel = equally_correlated(20_000, 50, "--periods", 5, "--holding", 0.2)
    title = "20,000 customers who each hold about ten of 50 products"
    print_correlations(fit_and_score(title, panel, "--shocks", "ignore"))


def shocks():
    panel = equally_correlated(200_000, 3, "--periods", 5, "--shocks", 0.7)
    title = "200,000 customers, three products, five periods with shocks"
    print_correlations(fit_and_score(title, panel, "--shocks", "separate"))


def health():
    if not HEALTH.exists():
        print("\nThe health data are not in ../shared/data, so their figures are left out.")
        return
    fit = measure(credsell("fit-params", HEALTH, *HEALTH_COLUMNS, "--model", "lognormal", "--json"))
    print_timings("Health cover: 176,032 people, eight kinds of care", {"fit": fit})
    found = json.loads(fit.output)
    before = found["diagnostics"]["scores_over_claims_before_balance"]["other_products"]
    rows = zip(found["products"], found["log_variance"], before, strict=True)
    print_table(
        f"Fitted in {found['diagnostics']['iterations']} steps",
        ["kind of care", "log variance", "scores over claims without balance"],
        [[name, f"{variance:.2f}", f"{level:.2f}"] for name, variance, level in rows],
    )


def health_backtest():
    if HEALTH.exists():
        backtest("Health cover", HEALTH, *HEALTH_COLUMNS, "--holdout", 0.25)


def backtest(title, panel, *options):
    models = ("--model", "credibility", "--model", "lognormal")
    timing = measure(credsell("backtest", panel, *options, *models, "--json"))
    print_timings(title, {"backtest of both models": timing})
    gains = pl.DataFrame(json.loads(timing.output)["gains"]).filter(source="all")
    gains = gains.pivot("model", index="product", values="gain")
    rows = [[name, *(f"{gain:.1%}" for gain in row)] for name, *row in gains.rows()]
    print_table("Held-out gain from all other products", gains.columns, rows)


def worst_lgpif_error():
    """The largest relative error of a score, over the 30 entities with most claims and 90 more."""
    params, output = DATA / "lgpif_lognormal.json", DATA / "lgpif_scores.csv"
    measure(credsell("fit-params", LGPIF, "--model", "lognormal", "--no-balance", "-o", params))
    measure(
        credsell("score-crosssell", LGPIF, "--params", params, "--include-holders", "-o", output)
    )
    model, rows, scores = load_parameters(params).model, pl.read_csv(LGPIF), pl.read_csv(output)
    ranked = rows.group_by("customer_id").agg(pl.sum("claims")).sort("claims", "customer_id")
    entities = ranked["customer_id"].reverse().to_list()
    worst = 0.0
    for entity in entities[:30] + entities[30::13][:90]:
        own = [rows.filter(customer_id=entity, product=name) for name in model.products]
        cells = np.array([[part[c].sum() for c in ("claims", "expected")] for part in own], float)
        wanted = brute_moment(model, cells[:, :1], cells[:, 1:], power=16)
        found = dict(scores.filter(customer_id=entity).select("product", "risk_profile").rows())
        worst = max(worst, np.abs([found[name] for name in model.products] / wanted - 1).max())
    return worst


def lgpif():
    if not LGPIF.exists():
        print("\nThe LGPIF panel is not in ../shared/data, so its figures are left out.")
        return
    backtest("LGPIF, six lines", LGPIF)
    print(f"\nThe largest error against a brute-force integral is {worst_lgpif_error():.2%}.")


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (glmmtmb, million, fifty, shocks, health, health_backtest, lgpif)
    }
    DATA.mkdir(parents=True, exist_ok=True)
    for name in sys.argv[1:] or parts:
        parts[name]()
