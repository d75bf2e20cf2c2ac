"""Maximum likelihood: with independent products and people first, then with all related."""

from dataclasses import dataclass
from itertools import count

import numpy as np

from credsell_cli.core.arrays import Flags, Floats
from credsell_cli.risk.lognormal.coordinates import FreeParameters
from credsell_cli.risk.lognormal.likelihood import LogLikelihood, likelihood
from credsell_cli.risk.lognormal.maximise import Optimum, maximise
from credsell_cli.risk.lognormal.passes import Passes, Sample
from credsell_cli.risk.options import FitOptions

# The log-likelihood left to gain: 0.001 is a twentieth of a standard error from the top.
_TOLERANCE = 0.001
_ROUGH_TOLERANCE = 0.5
_ROUGH_HOUSEHOLDS = 30_000
MOST_STEPS = 100


@dataclass(frozen=True)
class LikelihoodFit:
    """The maximum of one model's likelihood."""

    coordinates: FreeParameters
    point: Floats
    log_likelihood: float
    information: Floats
    iterations: int
    converged: bool


def fit_models(
    book: Passes, ratio: Floats, free: Flags, households: bool, shocks: bool, options: FitOptions
) -> tuple[LikelihoodFit, LikelihoodFit]:
    """The full model and that of independence, which is left rough if no test is wanted.

    `ratio` is each product's claims over its expected claims. Shocks may be related in both.
    """
    identity, sample = np.eye(len(free)), book.sample.thinned(_ROUGH_HOUSEHOLDS)
    shock = free if shocks else None
    apart = FreeParameters(identity > 0, options.unit_collective, False, shock)
    together = FreeParameters(free, options.unit_collective, households, shock)
    # Sums over shards differ in their last bits, and the search must not.
    start = apart.point(ratio.astype(np.float32).astype(float), identity / 2, 0.0, identity / 4)
    if len(together.interior) == len(start):
        only = _estimate(book, sample, apart, start, options, "the products")
        return only, only
    whole = book if options.standard_errors else None
    simple = _estimate(whole, sample, apart, start, options, "independent products")

    prior = apart.prior(simple.point)
    spread = np.sqrt(np.diag(prior.personal).clip(0.05, 4.0))
    lasting = np.where(identity, 1.0, 0.25 if free.all() else 0.0) * np.outer(spread, spread)
    passing = None if prior.shock is None else 0.9 * prior.shock + 0.01 * identity
    start = together.point(prior.collective, lasting, 0.25, passing)
    return _estimate(book, sample, together, start, options, "related products"), simple


def _estimate(
    book: Passes | None,
    sample: Sample,
    coordinates: FreeParameters,
    start: Floats,
    options: FitOptions,
    subject: str,
) -> LikelihoodFit:
    """Get near on the sample, then finish on the whole book if there is one."""
    passes = count(1)

    def search(part: Passes | Sample, begin: Floats | Optimum, tolerance: float) -> Optimum:
        def evaluate(point: Floats) -> LogLikelihood:
            stage = f"Fitting {subject}, pass {next(passes)}"
            return likelihood(coordinates, point, part, stage, options.progress)

        return maximise(evaluate, coordinates, begin, tolerance=tolerance, most_steps=MOST_STEPS)

    if book is not None and sample.stride == 1:
        optimum = search(sample, start, _TOLERANCE)
    else:
        optimum = search(sample, start, _ROUGH_TOLERANCE * sample.stride)
        if book is not None:
            optimum = search(book, optimum, _TOLERANCE)
    top = optimum.likelihood
    return LikelihoodFit(
        coordinates,
        optimum.point,
        top.value,
        top.information,
        optimum.steps,
        optimum.converged,
    )
