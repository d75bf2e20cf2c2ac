"""Hold the risk models against simulated truth: shocks, claim sizes, and a campaign's interval.

python -m benchmarks.accuracy shocks|cost|coverage [--model M] [--books N] [--customers N]
"""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from benchmarks.harness import print_table
from credsell_cli import fit_params, score_crosssell, simulate_panel
from credsell_cli.campaign.model.distribution import shifted_gamma, with_shared_error
from credsell_cli.campaign.model.prospects import Prospects
from credsell_cli.campaign.shared_error import SharedRisk
from credsell_cli.core.arrays import Floats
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
OUTCOMES = 50
"""The campaigns drawn from each fit, which steadies the count at little cost."""


@dataclass(frozen=True)
class FittedCampaign:
    """The best fifth of a book's prospects for content: their scores, and their true profiles."""

    parameters: Parameters
    profile: Floats
    variance: Floats
    truth: Floats

    def intervals(self) -> list[tuple[float, float]]:
        """Those of `select --parameter-risk`, without and with --params, at less cost."""
        sale, premium, expected, severity, contact = (
            np.full(len(self.profile), value) for value in OFFER.values()
        )
        claims, dispersion = expected * self.profile, self.variance / self.profile**2
        own = shifted_gamma(Prospects(sale, premium, claims, dispersion, severity, contact).total())
        cost = sale * claims * severity
        loadings = self.parameters.error_loadings("content", self.profile, cost)
        slope = np.average(severity - 2 * (1 - sale) * (premium - claims * severity), weights=cost)
        whole = with_shared_error(
            own, SharedRisk(loadings @ loadings, variance_slope=slope).cumulants
        )
        return [each.interval(0.95) for each in (own, whole)]


def fitted_campaign(model: str, customers: int, joint: float, seed: int) -> FittedCampaign:
    """Everyone holds motor and building, and a share `joint` of them content too."""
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
    truth = drawn.profiles[prospect, target][best]
    return FittedCampaign(parameters, found.mean[0, best], found.variance[0, best], truth)


def covered(model: str, customers: int, joint: float, seed: int) -> list[float]:
    """How often each of a campaign's two intervals holds its profit."""
    campaign, rng = fitted_campaign(model, customers, joint, seed), np.random.default_rng(seed)
    sold = rng.random((OUTCOMES, len(campaign.truth))) < OFFER["sale_probability"]
    claims = rng.poisson(sold @ campaign.truth * OFFER["expected"])
    profit = sold.sum(axis=1) * OFFER["premium"] - claims * OFFER["severity"]
    profit -= len(campaign.truth) * OFFER["contact_cost"]
    return [np.mean((low <= profit) & (profit <= high)) for low, high in campaign.intervals()]


def coverage(models: Sequence[str], sizes: Sequence[int], books: int) -> None:
    rows = []
    for model in models:
        for customers in sizes:
            for joint in (0.05, 0.5):
                found = np.array([covered(model, customers, joint, seed) for seed in range(books)])
                means, errors = found.mean(axis=0), found.std(axis=0) / np.sqrt(len(found))
                shares = (f"{m:.1%} ± {e:.1%}" for m, e in zip(means, errors, strict=True))
                rows.append([model, f"{customers:,}", f"{joint:.0%}", len(found), *shares])
    headers = ["model", "customers", "joint holders", "books", "without", "with --params"]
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
