"""The three generalised linear models, their fit by glum, and their standard errors."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, Ints
from credsell_cli.core.errors import DataError
from credsell_cli.core.validation import poisson_deviance
from credsell_cli.tariff.options import TariffKind


@dataclass(frozen=True)
class Family:
    """`response` is the role fitted and `output` the column that applying the tariff adds.

    `deviance` takes the observed values and their means.
    """

    kind: TariffKind
    distribution: str
    link: str
    response: str
    output: str
    deviance: Callable[[Floats, Floats], Floats]

    def mean(self, predictor: Floats) -> Floats:
        """The inverse of the link."""
        return np.exp(predictor if self.link == "log" else -np.logaddexp(0.0, -predictor))

    def slope(self, mean: Floats) -> Floats:
        """The derivative of the inverse link, in terms of the mean."""
        return mean if self.link == "log" else mean * (1 - mean)


def _gamma_deviance(observed: Floats, mean: Floats) -> Floats:
    return 2 * (observed / mean - 1 - np.log(observed / mean))


def _binomial_deviance(observed: Floats, mean: Floats) -> Floats:
    return poisson_deviance(observed, mean) + poisson_deviance(1 - observed, 1 - mean)


FREQUENCY = Family("frequency", "poisson", "log", "claims", "expected", poisson_deviance)
SEVERITY = Family("severity", "gamma", "log", "amount", "severity", _gamma_deviance)
SALE = Family("sale", "binomial", "logit", "sold", "sale_probability", _binomial_deviance)
FAMILIES: dict[str, Family] = {family.kind: family for family in (FREQUENCY, SEVERITY, SALE)}


# A column is collinear when earlier columns leave less than this share of its sum of squares.
_COLLINEAR = 1e-10
# A fit has converged when one more step would move no linear predictor by more than this.
_CONVERGED = 1e-5
# Under separation every step moves some linear predictor by about 1, however long one goes on.
_DIVERGING = 0.1


@dataclass(frozen=True)
class GlmSample:
    """Rows to fit: a sparse (rows, coefficients) `matrix`, and the rest (rows,).

    `observed` is per unit of `weights`: claims per exposure, amount per claim, or a sale.
    `customers` numbers the groups of rows that are independent of each other.
    """

    matrix: Any
    observed: Floats
    weights: Floats
    offset: Floats
    customers: Ints

    def take(self, chosen: Flags) -> "GlmSample":
        return GlmSample(**{name: rows[chosen] for name, rows in vars(self).items()})

    def means(self, family: Family, coefficients: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return family.mean(self.matrix @ coefficients + self.offset)


@dataclass(frozen=True)
class GlmEstimate:
    """Arrays are (coefficients,). A `collinear` coefficient is 0 and has no standard error.

    A `separated` one has no finite maximum-likelihood value and is held by a prior.
    `dispersion` is Pearson's statistic per degree of freedom.
    """

    coefficients: Floats
    model_se: Floats
    robust_se: Floats
    collinear: Flags
    separated: Flags
    dispersion: float

    @property
    def se(self) -> Floats:
        """The larger of the two: each is too small in cases where the other is right."""
        return np.fmax(self.model_se, self.robust_se)


def estimate(family: Family, sample: GlmSample, max_iterations: int) -> GlmEstimate:
    """Maximum likelihood, raising DataError where there is no answer to give."""
    from threadpoolctl import threadpool_limits

    if not sample.observed.any():
        raise DataError(f"there are no {'sales' if family is SALE else 'claims'} to fit")
    if family is SALE and sample.observed.all():
        raise DataError("every row is a sale; the offers that were turned down are needed too")
    # Threads would add up in an order that changes from run to run.
    with threadpool_limits(1), np.errstate(all="ignore"):
        matrix, back = _standardised(sample.matrix)
        kept = _independent((matrix.T @ matrix).toarray())
        matrix = matrix[:, kept]
        likelihood = _GlmLikelihood(family, replace(sample, matrix=matrix), max_iterations)
        coefficients, penalised = likelihood.maximise()
        model, robust, dispersion = likelihood.covariances(coefficients, penalised)
    back = back[:, kept]
    separated = np.zeros_like(kept)
    separated[kept] = penalised
    model_se, robust_se = (
        np.where(kept, np.sqrt(np.abs(((back @ covariance) * back).sum(axis=1))), np.nan)
        for covariance in (model, robust)
    )
    return GlmEstimate(back @ coefficients, model_se, robust_se, ~kept, separated, dispersion)


def _standardised(matrix: Any) -> tuple[Any, Floats]:
    """A well-conditioned matrix, and the map from its coefficients back to the original's.

    Indicators stay as they are. Other columns get a standard deviation of 1, and are centred
    if they are mostly filled anyway.
    """
    from scipy import sparse

    columns, back = [], np.eye(matrix.shape[1])
    for place in range(matrix.shape[1]):
        column = matrix[:, place]
        if (column.data != 1).any():
            values = column.toarray()
            centre = values.mean() if 2 * column.nnz > len(values) else 0.0
            spread = values.std()
            if not np.isfinite(spread):
                raise DataError("a column's values are too large; take their log or rescale them")
            if spread <= 1e-12 * abs(centre):  # Constant but for rounding.
                values, spread = np.full_like(values, centre), 1.0
            column = sparse.csc_matrix((values - centre) / spread)
            back[0, place], back[place, place] = -centre / spread, 1 / spread
        columns.append(column)
    return sparse.hstack(columns, format="csc"), back


def _independent(gram: Floats) -> Flags:
    """The columns that earlier ones do not explain, by a Cholesky that skips the others."""
    kept = np.zeros(len(gram), dtype=bool)
    factor = np.zeros_like(gram)
    for place in range(len(gram)):
        left = gram[place:, place] - factor[place:, :place] @ factor[place, :place]
        if left[0] > _COLLINEAR * gram[place, place]:
            kept[place] = True
            factor[place:, place] = left / np.sqrt(left[0])
    return kept


class _GlmLikelihood:
    """A likelihood on independent, standardised columns, the first of them the intercept.

    `penalised` marks the coefficients that have a standard normal prior.
    """

    def __init__(self, family: Family, sample: GlmSample, max_iterations: int) -> None:
        import tabmat  # type: ignore[import-untyped]

        self._family = family
        self._sample = sample
        self._max_iterations = max_iterations
        self._matrix = tabmat.from_csc(sample.matrix, threshold=0.5)

    def maximise(self) -> tuple[Floats, Flags]:
        """The coefficients, and which of them needed a prior to stay finite."""
        penalised = np.zeros(self._matrix.shape[1], dtype=bool)
        while True:
            coefficients, stopped = self._glum(penalised)
            step = self._step(coefficients, penalised)
            movement = np.abs(self._matrix.matvec(step)).max()
            if movement < _CONVERGED:
                return coefficients + step, penalised
            diverging = ~penalised & ~(np.abs(step) < 0.01 * np.abs(step).max())
            diverging[0] = False
            stuck = movement < _DIVERGING or not diverging.any() or self._family is SEVERITY
            if stuck or (stopped and not self._at_boundary(coefficients)):
                raise DataError(
                    f"the fit did not converge in {self._max_iterations} iterations; raise "
                    "--max-iterations, or tame extreme values with log() or clip()"
                )
            penalised = penalised | diverging

    def covariances(self, coefficients: Floats, penalised: Flags) -> tuple[Floats, Floats, float]:
        """The model's covariance, the sandwich clustered by customer, and the dispersion."""
        from scipy import sparse

        sample = self._sample
        rows, size = sample.matrix.shape
        means = sample.means(self._family, coefficients)
        scores, information = self._derivatives(means)
        pearson = np.nansum(scores**2 / information)
        dispersion = pearson / (rows - size) if rows > size else np.nan
        inverse = np.linalg.inv(self._matrix.sandwich(information) + np.diag(penalised))

        customers = np.unique(sample.customers, return_inverse=True)[1]
        totals = sparse.csr_matrix((scores, (customers, np.arange(rows)))) @ sample.matrix
        count = totals.shape[0]
        correction = count / (count - 1) if count > 1 and rows > size else np.nan
        robust = correction * inverse @ (totals.T @ totals).toarray() @ inverse
        return inverse * (dispersion if self._family is SEVERITY else 1), robust, float(dispersion)

    def _glum(self, penalised: Flags) -> tuple[Floats, bool]:
        """glum's coefficients, and whether it used all its iterations."""
        from glum import GeneralizedLinearRegressor

        sample, family = self._sample, self._family
        total = sample.weights.sum()
        level = sample.weights @ sample.observed / total
        start = np.zeros(len(penalised))
        if family is SALE:
            start[0] = np.log(level / (1 - level)) - sample.offset.mean()
        else:
            start[0] = np.log(level * total / (sample.weights @ np.exp(sample.offset)))
        # glum's gradient is per unit of weight, and a Poisson one grows with the frequency.
        scale = 1.0 if family is SEVERITY else level
        model = GeneralizedLinearRegressor(
            family=family.distribution,
            link=family.link,
            alpha=1 / total if penalised.any() else 0,
            P2=penalised.astype(float) if penalised.any() else "identity",
            fit_intercept=False,
            solver="irls-ls",
            start_params=start,
            gradient_tol=1e-11 * scale,
            step_size_tol=1e-9,
            max_iter=self._max_iterations,
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # `maximise` judges convergence for itself.
            try:
                model.fit(self._matrix, sample.observed, sample.weights, sample.offset)
            except (np.linalg.LinAlgError, ValueError):
                return np.full(len(penalised), np.nan), False
        return model.coef_, model.n_iter_ >= self._max_iterations

    def _derivatives(self, means: Floats) -> tuple[Floats, Floats]:
        """Each row's score and expected information, with respect to its linear predictor."""
        family, sample = self._family, self._sample
        # The log link is canonical for counts, but not for gamma sizes.
        weights = sample.weights / means if family is SEVERITY else sample.weights
        return weights * (sample.observed - means), weights * family.slope(means)

    def _step(self, coefficients: Floats, penalised: Flags) -> Floats:
        """The scoring step from `coefficients`; NaN if the information is singular."""
        scores, information = self._derivatives(self._sample.means(self._family, coefficients))
        gradient = self._matrix.transpose_matvec(scores) - penalised * coefficients
        try:
            return np.linalg.solve(
                self._matrix.sandwich(information) + np.diag(penalised), gradient
            )
        except np.linalg.LinAlgError:
            return np.full(len(penalised), np.nan)

    def _at_boundary(self, coefficients: Floats) -> bool:
        """Whether some rows are fitted as all but certain, the mark of separation."""
        spread = self._family.slope(self._sample.means(self._family, coefficients))
        return bool(spread.min() < 1e-8 * max(spread.mean(), self._sample.observed.mean()))
