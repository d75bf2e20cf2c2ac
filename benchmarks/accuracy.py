"""Hold the risk models against simulated truth: shocks, claim sizes, and a campaign's interval.

python -m benchmarks.accuracy shocks|cost|coverage [--model M] [--books N] [--customers N]
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from benchmarks.harness import print_table
from credsell_cli import fit_params, score_crosssell, select_prospects, simulate_panel
from credsell_cli.crosssell.fit import SIGNAL_LEVEL
from credsell_cli.panel.history import History
from credsell_cli.panel.portfolio import PRESETS, draw_portfolio
from credsell_cli.panel.rows import Rows
from credsell_cli.panel.sums import InMemory
from credsell_cli.risk.options import FitOptions
from credsell_cli.risk.parameters import Parameters
from credsell_cli.risk.protocol import single
from credsell_cli.risk.registry import MODELS, model_named

OFFER = {
    "sale_probability": 0.3,
    "premium": 520.0,
    "expected": 0.2,
    "severity": 2000.0,
    "contact_cost": 5.0,
}
OUTCOMES = 25
"""The campaigns drawn from each fit, which steadies the count at little cost."""


def covered(model: str, customers: int, joint: float, seed: int) -> list[float]:
    """Fit one book, offer content to the best fifth of its prospects, and see how often the
    95% interval holds the profit: with the parameters taken as known, and with their error.
    """
    rng = np.random.default_rng([seed, customers, round(100 * joint)])
    design = replace(PRESETS["personal"], holding=1.0)
    drawn, target = draw_portfolio(design, customers, 5, rng), design.products.index("content")
    prospect = rng.random(customers) >= joint
    drawn.held[prospect, target] = False
    cells = drawn.claims[drawn.held].astype(float), drawn.expected[drawn.held]
    history = History.of(Rows(*np.nonzero(drawn.held), *cells), design.products, customers)

    fit = model_named(model).fit(history, FitOptions())
    history = replace(history, rows=history.rows if fit.shocks.separate else None)
    parameters = Parameters(fit.parameters, shared_error=fit.error_in(InMemory(history)))
    found = fit.parameters.posterior(history.take(prospect), [single(3, target)])
    best = np.argsort(found.mean[0], kind="stable")[: prospect.sum() // 5]
    scores = pl.DataFrame(
        {
            "customer_id": best,
            "product": "content",
            "risk_profile": found.mean[0, best],
            "risk_profile_se": np.sqrt(found.variance[0, best]),
        }
    )
    known, whole = (
        select_prospects(scores, **OFFER, parameter_risk=True, exact_limit=0, params=params)
        for params in (None, parameters)
    )
    truth = drawn.profiles[prospect, target][whole.selection["customer_id"].to_numpy()]
    if not len(truth):
        return [np.nan, np.nan]
    sold = rng.random((OUTCOMES, len(truth))) < OFFER["sale_probability"]
    claims = rng.poisson(sold @ truth * OFFER["expected"])
    profit = sold.sum(axis=1) * OFFER["premium"] - claims * OFFER["severity"]
    profit -= len(truth) * OFFER["contact_cost"]
    intervals = (each.facts()["interval"] for each in (known, whole))
    return [float(np.mean((low <= profit) & (profit <= high))) for low, high in intervals]


def coverage(models: Sequence[str], sizes: Sequence[int], books: int) -> None:
    rows = []
    for model in models:
        for customers in sizes:
            for joint in (0.05, 0.5):
                found = np.array([covered(model, customers, joint, seed) for seed in range(books)])
                found = found[np.isfinite(found[:, 0])]
                means, errors = found.mean(axis=0), found.std(axis=0) / np.sqrt(len(found))
                shares = (f"{m:.1%} ± {e:.1%}" for m, e in zip(means, errors, strict=True))
                rows.append([model, f"{customers:,}", f"{joint:.0%}", len(found), *shares])
    headers = ["model", "customers", "joint holders", "campaigns", "without", "with --params"]
    print_table("Coverage of the 95% interval, from fit to outcome", headers, rows)


def end_bin_errors(
    model: str, customers: int, seed: int, truth: dict, fitting: dict, column: str = "risk_profile"
) -> tuple[np.ndarray, dict]:
    """The mean error of the best and of the worst tenth of prospects, and the fit's facts."""
    book = simulate_panel(customers, holding=0.7, seed=seed, **truth)
    panel = book.panel.collect()
    fitted = fit_params(panel, model=model, **fitting)
    scores = score_crosssell(panel, fitted).scores
    scores = scores.join(book.profiles.collect(), on=["customer_id", "product"])
    scored = column if column in scores else "risk_profile"
    error = (pl.col(scored) - pl.col(f"true_{column}")).mean()
    errors = [scores.filter(decile=end).select(error).item() for end in (1, 10)]
    return np.array(errors), fitted.facts()


def _errors(found: Sequence[tuple[np.ndarray, dict]]) -> list[str]:
    errors = np.array([each for each, _ in found])
    return [*(f"{mean:+.3f}" for mean in errors.mean(axis=0)), f"{np.abs(errors).max():.3f}"]


def shocks(models: Sequence[str], sizes: Sequence[int], books: int) -> None:
    rows = []
    for model in models:
        for link in (0.0, 0.6):
            for option in ("ignore", "auto"):
                truth = {"products": 2, "correlation": link, "shocks": 1.0}
                found = [
                    end_bin_errors(model, sizes[-1], seed, truth, {"shocks": option})
                    for seed in range(books)
                ]
                rows.append([model, link, option, *_errors(found)])
    headers = ["model", "lasting correlation", "--shocks", "best tenth", "worst tenth", "largest"]
    print_table("Score less true profile on storm books", headers, rows)


def cost(models: Sequence[str], sizes: Sequence[int], books: int) -> None:
    rows = []
    for model in models:
        for power in (0.0, -0.4):
            truth = {"size_exponent": power}
            found = [
                end_bin_errors(model, sizes[-1], seed, truth, {"cost": True}, "cost_profile")
                for seed in range(books)
            ]
            exponents = np.array([facts["size_exponent"] for _, facts in found])
            shown = np.mean([f["diagnostics"]["size_p_value"] < SIGNAL_LEVEL for _, f in found])
            fitted = f"{exponents.mean():+.3f} (s.d. {exponents.std():.3f})"
            rows.append([model, power, fitted, f"{shown:.0%}", *_errors(found)])
    headers = [
        "model",
        "exponent",
        "fitted",
        "effect found",
        "best tenth",
        "worst tenth",
        "largest",
    ]
    print_table("Cost profile less the true one", headers, rows)


def main() -> None:
    studies = {"shocks": (shocks, 5), "cost": (cost, 10), "coverage": (coverage, 200)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--model", choices=MODELS, action="append")
    parser.add_argument("--customers", type=int, action="append")
    parser.add_argument("--books", type=int)
    given = parser.parse_args()
    study, books = studies[given.study]
    study(given.model or list(MODELS), given.customers or [2000, 40_000], given.books or books)


if __name__ == "__main__":
    main()
