"""Multivariate Bühlmann-Straub credibility, as Thuring (2012) applies it to cross-selling.

With h the products held, F the ratios of claims to expected claims w, and T = `between`:

    M = (T_hh + diag(within_h / w_h))^-1
    profile = collective + T_.h M (F_h - collective_h)
    squared error = T - T_.h M T_h.

Passing shocks add to T_hh inside M, and to nothing else.

Products are taken in one at a time, with the same elementwise steps for everyone.
A product not held has zero weight, T may be singular, and a customer's result does not
depend, even in the last bit, on who else is in the book.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, ratio
from credsell_cli.core.errors import DataError, counted, listed
from credsell_cli.core.parallel import thread_map
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.panel.history import History
from credsell_cli.panel.sums import InMemory, Summable, Totals, customer_blocks
from credsell_cli.risk.credibility_errors import uncertainty
from credsell_cli.risk.credibility_moments import (
    Moments,
    correlation_of,
    deviations,
    noise,
    precisions,
    repair,
    total_moments,
)
from credsell_cli.risk.credibility_shocks import LastingMoments, lasting_moments, overlap
from credsell_cli.risk.options import FitOptions
from credsell_cli.risk.protocol import Fit, Posterior
from credsell_cli.risk.shared_error import WeightSums, sensitivity, weight_sums
from credsell_cli.risk.shocks import find_shocks
from credsell_cli.tables import model_files

FLOOR = 0.01
"""The lowest profile, as a share of the product's collective mean (of 1, if that is zero)."""
PRINTING_SLACK = 0.005
"""A matrix typed from a paper may just miss being semi-definite, as Thuring's does by 0.0008."""


@dataclass(frozen=True)
class Credibility:
    """Profiles have mean `collective` and covariance `between`. Given a profile, the ratio of
    claims to expected claims has variance `within` / expected. `shocks` is the covariance of what
    a period adds to a customer's profiles for that period alone.
    """

    products: tuple[str, ...]
    collective: Floats
    within: Floats
    between: Floats
    shocks: Floats | None = None

    name: ClassVar[str] = "credibility"
    uses_households: ClassVar[bool] = False
    needs_counts: ClassVar[bool] = False

    @classmethod
    def fit(cls, history: History, options: FitOptions) -> Fit:
        return cls.fit_in_parts(InMemory(history), options)

    @classmethod
    def fit_in_parts(cls, book: Summable, options: FitOptions) -> Fit:
        """The fit from sums over customers alone, so the book need not be in memory."""
        totals = book.totals
        if not totals.holders.all():
            unheld = np.array(book.products)[totals.holders == 0]
            raise DataError(f"Nobody holds {listed(unheld)}, so there is nothing to fit.")

        products, fewest = book.products, options.min_joint_holders
        finding = find_shocks(book, options)
        enough = (totals.joint_holders >= fewest) | np.eye(len(products), dtype=bool)
        moments: Moments | LastingMoments
        if finding.separate:
            moments = lasting_moments(book, enough, fewest)
            shocks, notes = moments.shocks(products)
        else:
            moments, shocks, notes = total_moments(book, enough), None, []
        between, mended = repair(moments.raw_between, moments.known, products)
        repairs = [*_gaps(products, totals, moments.known, fewest), *mended, *notes]

        centre = totals.claims / totals.expected
        model = cls(products, centre, moments.within, between, shocks)
        precision, pull, weights = book.total(partial(_precision_sums, model=model))
        collective = np.ones_like(centre)
        if not options.unit_collective:
            collective = centre + _solved(precision, pull)
        for k in np.flatnonzero(collective < 0):
            repairs.append(
                f"{products[k]}: the collective mean came out negative ({collective[k]:.4g}) "
                f"and is set to claims over expected claims ({centre[k]:.4g})."
            )
            collective[k] = centre[k]

        fit = Fit(
            parameters=replace(model, collective=collective),
            correlation=correlation_of(between),
            correlation_se=np.full_like(between, np.nan),
            signal_p_value=None,
            diagnostics={"between_before_repair": moments.raw_between, "repairs": repairs},
            warnings=tuple(repairs),
            shocks=finding,
        )
        if not options.standard_errors:
            return fit
        scores = sensitivity(weights, between)
        errors = uncertainty(
            book,
            moments,
            collective,
            between,
            scores,
            fixed_collective=options.unit_collective,
        )
        return replace(
            fit,
            correlation_se=errors.correlation_se,
            signal_p_value=errors.signal_p_value,
            diagnostics={"between_se": errors.between_se, **fit.diagnostics},
            shared_error=errors.shared_error,
        )

    @property
    def needs_rows(self) -> bool:
        return self.shocks is not None

    @property
    def format(self) -> int:
        return 1 if self.shocks is None else 2

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> Self:
        products, shocks = model_files.names(document, "products"), None
        if document.get("shocks") is not None:
            shocks = model_files.covariance(document, "shocks", len(products))
        return cls(
            products,
            model_files.numbers(document, "collective", (len(products),), low=0),
            model_files.numbers(document, "within", (len(products),), low=0),
            model_files.covariance(document, "between", len(products), PRINTING_SLACK),
            shocks,
        )

    def to_document(self) -> dict[str, Any]:
        return {
            "products": list(self.products),
            "collective": self.collective.tolist(),
            "within": self.within.tolist(),
            "between": self.between.tolist(),
            **({} if self.shocks is None else {"shocks": self.shocks.tolist()}),
        }

    def posterior(
        self, history: History, mixes: Sequence[Floats], progress: Progress = no_progress
    ) -> Posterior:
        self._check_stable(history)
        shape = (len(mixes), history.customers)
        mean, variance, floored = np.zeros(shape), np.zeros(shape), np.zeros(shape, dtype=bool)
        floor = FLOOR * np.where(self.collective > 0, self.collective, 1.0)

        def score(block: slice) -> None:
            profile, error = _lasting_profiles(history.take(block), self)
            for row, mix in enumerate(mixes):
                weights = mix if mix.shape[1] == 1 else mix[:, block]
                parts = np.flatnonzero(weights.any(axis=1))
                for k in parts:
                    mean[row, block] += weights[k] * np.maximum(profile[k], floor[k])
                    floored[row, block] |= (profile[k] < floor[k]) & (weights[k] > 0)
                    for other in parts:
                        variance[row, block] += weights[k] * weights[other] * error[k, other]

        thread_map(score, customer_blocks(history))
        return Posterior(mean, np.maximum(variance, 0.0, out=variance), floored)

    def _check_stable(self, history: History) -> None:
        """A slightly indefinite `between` is harmless while claims noise dwarfs the defect."""
        correlation = correlation_of(self.between, 0.0)
        values, vectors = np.linalg.eigh(correlation)
        if values[0] > -1e-9:
            return
        weight = ratio(vectors[:, 0] ** 2 * self.within, self.between.diagonal())
        noise = ratio(weight[:, None], history.expected, np.inf)[vectors[:, 0] != 0].sum(axis=0)
        if unstable := np.count_nonzero(noise < -10 * values[0]):
            raise DataError(
                "The parameters' 'between' is not quite positive semi-definite, and the scores of "
                f"{counted(int(unstable), 'very large customer')} would be distorted by it.\n"
                "Give it with more digits, or lower the entries off the diagonal a little."
            )

    def own_credibility(self, expected: Floats) -> Floats:
        """The weight a customer's own record gets in a product alone: (products, customers)."""
        signal = expected * self.between.diagonal()[:, None]
        return np.divide(
            signal, signal + self.within[:, None], out=np.zeros_like(signal), where=signal > 0
        )


def _lasting_profiles(history: History, model: Credibility) -> tuple[Floats, Floats]:
    """As `update`. With shocks, what is observed is a second set of profiles that include them."""
    if model.shocks is None:
        return update(history, model.collective, model.within, model.between[:, :, None])
    size = len(model.products)
    both = np.tile(model.between[:, :, None], (2, 2, history.customers))
    both[size:, size:] = _ratio_covariance(history, model)
    claims, expected = (np.vstack([0 * each, each]) for each in (history.claims, history.expected))
    observed = History(2 * model.products, claims, expected)
    profile, error = update(observed, np.tile(model.collective, 2), np.tile(model.within, 2), both)
    return profile[:size], error[:size, :size]


def _ratio_covariance(history: History, model: Credibility) -> Floats:
    """The ratios' covariance but for `within`: (products, products, 1 or customers)."""
    between = model.between[:, :, None]
    if model.shocks is None:
        return between
    return between + model.shocks[:, :, None] * overlap(history)


def update(
    history: History, collective: Floats, within: Floats, between: Floats
) -> tuple[Floats, Floats]:
    """Profiles (products, customers) and error covariances (products, products, customers).

    `between` has the shape of the latter, or a last axis of 1.
    """
    profile = np.repeat(collective[:, None], history.customers, axis=1)
    error = np.broadcast_to(between, (*between.shape[:2], history.customers)).copy()
    for k, (claims, expected) in enumerate(zip(history.claims, history.expected, strict=True)):
        if not expected.any():
            continue
        link = error[k].copy()
        gain = link / (expected * link[k] + noise(within, between, history.expected, k))
        profile += gain * (claims - expected * profile[k])
        error -= (gain * expected)[:, None] * link
    return profile, error


def _precision_sums(history: History, model: Credibility) -> tuple[Floats, Floats, WeightSums]:
    """The sums over customers of M and of M (F - collective), and of their credibility weights."""
    precision = precisions(history, model.within, _ratio_covariance(history, model))
    pull = np.einsum("klc,lc->k", precision, deviations(history, model.collective))
    return precision.sum(axis=2), pull, weight_sums(history, precision, model.between)


def _solved(precision: Floats, pull: Floats) -> Floats:
    """precision^-1 pull, solved at unit diagonal since products may differ vastly in scale."""
    scale = ratio(1.0, np.sqrt(precision.diagonal()))
    return scale * np.linalg.solve(precision * np.outer(scale, scale), pull * scale)


def _gaps(products: tuple[str, ...], totals: Totals, known: Flags, fewest: int) -> Iterator[str]:
    """What the data cannot tell, and what stands in for it."""
    names = np.array(products)
    if (single := totals.periods == totals.holders).any():
        yield (
            f"{listed(names[single])}: no customer has more than one period, so the within "
            "variance cannot be estimated. The Poisson value stands in, which suits counts only."
        )
    if not totals.claims.all():
        yield (
            f"{listed(names[totals.claims == 0])}: no claims at all, so every customer gets the "
            "same profile. Do not price on it."
        )
    if not known.diagonal().all():
        yield (
            f"{listed(names[~known.diagonal()])}: one holder only, so the between variance cannot "
            "be estimated and is set to 0."
        )
    if thin := np.argwhere(np.triu(~known, 1)).tolist():
        pairs = (f"{names[k]} and {names[j]} ({totals.joint_holders[k, j]:.0f})" for k, j in thin)
        yield (
            f"Fewer than {max(fewest, 2)} joint holders, so no covariance is taken from the data: "
            f"{listed(pairs)}."
        )
