"""How the size of a claim moves with the risk profile.

The mean claim, over the tariff's, is level x profile^exponent. Each product's exponent is fitted
on holders' scores from their other products, which is all that is known of a prospect.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from credsell_cli.core.arrays import Floats, ratio
from credsell_cli.core.errors import DataError, counted, listed
from credsell_cli.panel.history import History
from credsell_cli.panel.sums import Summable, add_up
from credsell_cli.risk.protocol import RiskModel, prospect_profiles
from credsell_cli.tables import model_files

EXPONENTS = (-0.95, 1.0)
"""The range of an exponent. Above -1, cost rises with the profile, so both rank alike."""
LARGE_CLAIM = 6.0
"""For the exponent, a customer's largest claim counts as at most this many typical claims."""
FEWEST_CLAIMANTS = 30
_HALF_WEIGHT_CLAIMS = 5.0  # One customer's claims are alike, so each further one tells less.


@dataclass(frozen=True)
class ClaimSizes:
    """By product: `level` and `exponent`, and the `mean_claim` of the book that they came from.

    `error` is the covariance of every log level and then every exponent, where it is known.
    """

    level: Floats
    exponent: Floats
    mean_claim: Floats
    error: Floats | None = None

    def cost_profile(self, product: int | np.integer[Any], profile: Floats) -> Floats:
        """Predicted cost over the tariff's, for risk profiles in one product."""
        return self.level[product] * profile ** (1 + self.exponent[product])

    def cover_cost_profile(self, mix: Floats, profile: Floats) -> Floats:
        """The same for a cover with these shares of its claims in each product."""
        shares = mix * self.mean_claim if (mix @ self.mean_claim) else mix
        shares = shares / shares.sum()
        return np.sum([shares[k] * self.cost_profile(k, profile) for k in shares.nonzero()[0]], 0)

    def costs(self, history: History) -> tuple[Floats, Floats]:
        """The cost of claims and the tariff's expected cost, both (products, customers).

        Claims without a usable amount count at the tariff's mean claim.
        """
        rows = history.rows
        assert rows is not None
        severity = self.mean_claim[rows.product]
        if "severity" in rows.extras:
            severity = np.where(rows.extras["severity"] > 0, rows.extras["severity"], severity)
        amount = rows.extras["amount"]
        amount = np.where((amount >= 0) & (rows.claims > 0), amount, rows.claims * severity)
        return history.by_cell(amount), history.by_cell(rows.expected * severity)

    @classmethod
    def from_document(cls, document: Mapping[str, Any], size: int) -> Self:
        def numbers(key: str, low: float, high: float = np.inf) -> Floats:
            return model_files.numbers(document, key, (size,), low=low, high=high)

        mean_claim, error = np.ones(size), None
        if document.get("mean_claim") is not None:
            mean_claim = numbers("mean_claim", 0)
        if document.get("size_error") is not None:
            error = model_files.covariance(document, "size_error", 2 * size)
        return cls(numbers("size_level", 0), numbers("size_exponent", -1, 10), mean_claim, error)

    def to_document(self) -> dict[str, Any]:
        return {
            "size_level": self.level.tolist(),
            "size_exponent": self.exponent.tolist(),
            "mean_claim": self.mean_claim.tolist(),
            **({} if self.error is None else {"size_error": self.error.tolist()}),
        }


@dataclass(frozen=True)
class SizeFit:
    """Fitted `sizes`, with each product's own exponent and its error: NaN where it has none.

    `p_value` tests that claim size moves with the profile in no product.
    """

    sizes: ClaimSizes
    own_exponent: Floats
    own_exponent_se: Floats
    p_value: float | None
    warnings: tuple[str, ...]

    @property
    def diagnostics(self) -> dict[str, Any]:
        return {
            "size_exponent_alone": self.own_exponent,
            "size_exponent_alone_se": self.own_exponent_se,
            "size_p_value": self.p_value,
        }


@dataclass(frozen=True)
class _Claimants:
    """Holders of one product who claimed: their log score, claims, the cost of those, and their
    cost at the tariff's mean claim (or their number, if it has none).
    """

    log_profile: Floats
    claims: Floats
    amount: Floats
    tariff: Floats


@dataclass(frozen=True)
class _OddRows:
    """Rows with claims and no usable amount or severity, rows with an amount and no claim, and
    rows with a severity.
    """

    unknown: int
    unclaimed: int
    with_severity: int


def fit_claim_sizes(model: RiskModel, book: Summable) -> SizeFit:
    """Fit to a book that was opened for cost and has the model's products."""
    found = book.each("Fitting claim sizes", partial(_claimants, model))
    odd = add_up([each for _, each in found])
    claimants = [_joined(parts) for parts in zip(*(each for each, _ in found), strict=True)]
    if not any(each.amount.any() for each in claimants):
        raise DataError(
            "--cost: no claim has an amount above zero.\n"
            "Give the cost of each row's claims, and name it with --column amount=NAME."
        )
    own, variance = np.array([_exponent(each) for each in claimants]).T
    exponent, exponent_error, p_value = _shrunk(own, variance)
    level, level_variance, centre = np.array(
        [
            _level(each, power, bool(odd.with_severity))
            for each, power in zip(claimants, exponent, strict=True)
        ]
    ).T
    # The level is set where the claims are, so an error in the exponent turns about that point.
    turn = np.vstack([np.diag(-centre), np.eye(len(level))])
    error = turn @ exponent_error @ turn.T + np.diag(np.append(level_variance, 0 * level))
    mean_claim = ratio([c.amount.sum() for c in claimants], [c.claims.sum() for c in claimants])
    return SizeFit(
        ClaimSizes(level, exponent, mean_claim, error),
        own,
        np.sqrt(variance),
        p_value,
        tuple(_warnings(model.products, own, odd)),
    )


def _claimants(model: RiskModel, history: History) -> tuple[list[Floats], _OddRows]:
    """For each product, an array with a row for each field of `_Claimants`."""
    rows, size = history.rows, len(history.products)
    assert rows is not None
    amount, severity = rows.extras["amount"], rows.extras.get("severity", 1.0)
    claimed = rows.claims > 0
    usable = claimed & (amount >= 0) & (severity > 0)
    odd = _OddRows(
        unknown=int(np.count_nonzero(claimed & ~usable)),
        unclaimed=int(np.count_nonzero(~claimed & (np.abs(amount) > 0))),
        with_severity=len(rows) * ("severity" in rows.extras),
    )
    sums = [
        history.by_cell(np.where(usable, values, 0.0))
        for values in (rows.claims, amount, rows.claims * severity)
    ]
    found = []
    for k in range(size):
        wanted = sums[0][k] > 0
        # Scores need the other members of a claimant's household too.
        homes = history.households
        scored = wanted if homes is None else np.isin(homes, homes[wanted])
        profile = np.zeros(0)
        if wanted.any():
            profile = prospect_profiles(model, history.take(scored), k)[wanted[scored]]
        found.append(np.array([np.log(profile), *(each[k, wanted] for each in sums)]))
    return found, odd


def _joined(parts: tuple[Floats, ...]) -> _Claimants:
    """The parts' claimants, in an order that does not depend on how the book was cut."""
    columns = np.hstack(parts)
    return _Claimants(*columns[:, np.argsort(columns[0], kind="stable")])


def _exponent(claimants: _Claimants) -> tuple[float, float]:
    """A gamma regression of size on log profile with large claims capped, and the slope's
    sandwich variance. The cap moves with the fitted size, so it does not flatten the slope.
    """
    claims, x = claimants.claims, claimants.log_profile
    if np.count_nonzero(claimants.amount) < FEWEST_CLAIMANTS or np.ptp(x) < 1e-6:
        return np.nan, np.nan
    weight = claims / (claims + _HALF_WEIGHT_CLAIMS)
    size = claimants.amount / claimants.tariff
    size /= np.median(size[size > 0])
    # The sum of n claims is over n - 1 + c typical ones about as often as one of them is over c.
    cap = 1 + (LARGE_CLAIM - 1) / np.maximum(claims, 1.0)
    design = np.array([np.ones_like(x), x - np.average(x, weights=weight)])
    information = (design * weight) @ design.T
    coefficients = np.zeros(2)
    for _ in range(200):
        relative = size * np.exp(-coefficients @ design)
        scores = design * (weight * (np.minimum(relative, cap) - 1))
        step = np.linalg.solve(information, scores.sum(axis=1))
        coefficients += np.clip(step, -0.5, 0.5)
        if np.abs(step).max() < 1e-13:
            break
    else:
        if np.abs(step).max() > 1e-4:
            return np.nan, np.nan
    slope = (design * (weight * relative * (relative < cap))) @ design.T
    influence = np.linalg.pinv(slope)[1] @ scores
    # A few customers with extreme scores can make the sandwich too small, but not the classical.
    classical = np.mean(scores[0] ** 2 / weight) * np.linalg.inv(information)[1, 1]
    return float(coefficients[1]), float(max(influence @ influence, classical, 1e-12))


def _shrunk(own: Floats, variance: Floats) -> tuple[Floats, Floats, float | None]:
    """Exponents shrunk toward a common one, and that toward 0; their errors' covariance; and the
    p-value of no effect. The spread between products is DerSimonian and Laird's.
    """
    known, size = np.isfinite(own), len(own)
    if not known.any():
        return np.zeros(size), np.zeros((size, size)), None
    own, precision = np.where(known, own, 0.0), np.where(known, 1 / variance, 0.0)
    pooled = precision @ own / precision.sum()
    excess = precision @ (own - pooled) ** 2 - (known.sum() - 1)
    divisor = precision.sum() - precision @ precision / precision.sum()
    spread = max(excess / divisor, 0.0) if known.sum() > 1 else 0.0
    weight = precision / (1 + spread * precision)
    common_variance = 1 / weight.sum()
    common = _discounted(weight @ own * common_variance, common_variance)
    rest = 1 - spread * weight
    exponent = np.clip(own + rest * (common - own), *EXPONENTS)
    error = np.diag(spread * rest) + common_variance * np.outer(rest, rest)

    from scipy.special import chdtrc

    return exponent, error, float(chdtrc(known.sum(), precision @ own**2))


def _discounted(estimate: float, variance: float) -> float:
    """An estimate times the share of its square that chance does not explain."""
    return estimate - variance / estimate if estimate**2 > variance else 0.0


def _level(claimants: _Claimants, exponent: float, has_severity: bool) -> tuple[float, ...]:
    """The level at which the book's claims cost what they did, the variance of its logarithm, and
    the mean log profile of that cost.

    A tariff's own mean claim is corrected only as far as chance does not explain the difference.
    One huge loss raises the variance as much as the difference, and so moves nothing.
    """
    amount, tariff = claimants.amount, claimants.tariff
    if not amount.any():
        return 1.0, 0.0, 0.0
    shape = tariff * np.exp(exponent * claimants.log_profile)
    observed = amount.sum() / tariff.sum()
    residual = amount - shape * amount.sum() / shape.sum()
    variance = residual @ residual / tariff.sum() ** 2
    balance = 1 + _discounted(observed - 1, variance) if has_severity else 1.0
    return (
        balance * tariff.sum() / shape.sum(),
        variance / observed**2,
        float(np.average(claimants.log_profile, weights=shape)),
    )


def _warnings(products: tuple[str, ...], own: Floats, odd: _OddRows) -> Iterator[str]:
    if odd.unknown:
        lacking = "an empty or negative amount" + " or no severity" * bool(odd.with_severity)
        yield (
            f"{counted(odd.unknown, 'row')} had claims and {lacking}. "
            "Those claims count for the risk profiles, and not for claim sizes."
        )
    if odd.unclaimed:
        yield f"{counted(odd.unclaimed, 'row')} had an amount and no claim; that cost is not used."
    if untold := [name for name, each in zip(products, own, strict=True) if math.isnan(each)]:
        alone = len(untold) == len(own)
        instead = "not to move with the profile" if alone else "to move as in the other products"
        yield (
            f"{listed(untold)}: fewer than {FEWEST_CLAIMANTS} claimants with an amount, or no "
            f"other product tells them apart, so claim size there is taken {instead}."
        )
