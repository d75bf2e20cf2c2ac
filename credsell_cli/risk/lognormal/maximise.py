"""Maximise the likelihood without leaving the valid parameters.

Each step maximises a quadratic model plus a faint logarithmic barrier, so an optimum on the
boundary is reached as quickly as one inside. The model's curvature is the information matrix
(Berndt, Hall, Hall and Hausman), corrected by the gradients seen on the way (BFGS).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from credsell_cli.core.arrays import Floats
from credsell_cli.risk.lognormal.coordinates import FreeParameters, jacobian
from credsell_cli.risk.lognormal.likelihood import LogLikelihood

_FAINTEST_BARRIER = 1e-6
_FADED_BARRIER = 1e-3
_REMEMBERED_STEPS = 12


@dataclass(frozen=True)
class Optimum:
    """Where a maximisation ended."""

    point: Floats
    likelihood: LogLikelihood
    steps: int
    converged: bool


def maximise(
    evaluate: Callable[[Floats], LogLikelihood],
    coordinates: FreeParameters,
    start: Floats,
    *,
    tolerance: float,
    most_steps: int,
    barrier: float = _FAINTEST_BARRIER,
) -> Optimum:
    """Stop when a further step promises less than `tolerance` in log-likelihood.

    A `barrier` given fades tenfold each step; it keeps the first, rough steps from a poor start
    off the boundary.
    """
    point, here = start, evaluate(start)
    secants: list[tuple[Floats, Floats]] = []
    for steps in range(most_steps):
        curvature = _curvature(here.information, secants[-_REMEMBERED_STEPS:])
        step = _best_step(here.gradient, curvature, coordinates, point, _FAINTEST_BARRIER)
        promise = float(here.gradient @ step - step @ curvature @ step / 2)
        if promise < tolerance:
            # A last, short step is worth taking, and too small to be worth checking.
            if promise > 0 and np.abs(step).max() < 0.1:
                point, here = point + step, replace(here, value=here.value + promise)
            return Optimum(point, here, steps + 1, converged=True)
        if barrier > _FADED_BARRIER:
            cautious = _best_step(here.gradient, curvature, coordinates, point, barrier)
            step = cautious if here.gradient @ cautious > here.gradient @ step / 2 else step
            barrier /= 10
        step = step / max(1.0, np.abs(step).max())
        for _ in range(10):
            there = evaluate(point + step)
            if _improved(here, there, step):
                break
            step = step / 3
        else:
            return Optimum(point, here, steps, converged=False)
        secants.append((step, here.gradient - there.gradient))
        point, here = point + step, there
    return Optimum(point, here, most_steps, converged=False)


def _improved(here: LogLikelihood, there: LogLikelihood, step: Floats) -> bool:
    """Near the maximum, integration error can mask a rise that the gradients still show."""
    rise = there.value - here.value
    return rise > 0 or (rise > -0.05 and float((here.gradient + there.gradient) @ step) > 0)


def _curvature(information: Floats, secants: Sequence[tuple[Floats, Floats]]) -> Floats:
    """BFGS updates of the information, with Powell's damping to keep it positive definite."""
    curvature = information + np.diag(0.1 + 1e-9 * np.diag(information))
    for step, fall in secants:
        predicted = curvature @ step
        modelled, observed = step @ predicted, step @ fall
        if observed < 0.2 * modelled:
            fall = predicted + (fall - predicted) * 0.8 * modelled / (modelled - observed)
        curvature += (
            np.outer(fall, fall) / (step @ fall) - np.outer(predicted, predicted) / modelled
        )
    return curvature


def _best_step(
    gradient: Floats,
    curvature: Floats,
    coordinates: FreeParameters,
    point: Floats,
    barrier: float,
) -> Floats:
    """Maximise g's - s'Cs / 2 + barrier x log det slack, following ever smaller barriers."""
    # A steep slope would otherwise press the point closer to the boundary than rounding allows.
    barrier = max(barrier, 1e-9 * np.abs(gradient).max())
    slack = coordinates.slack
    base, directions = slack(point), np.moveaxis(jacobian(slack, point), -1, 0)
    step = (coordinates.interior - point) / 100
    for weight in barrier * 10.0 ** np.arange(np.ceil(np.log10(1 + 100 / barrier)), -1, -1):
        for _ in range(50):
            whiten = np.linalg.inv(np.linalg.cholesky(base + np.tensordot(step, directions, 1)))
            scaled = whiten @ directions @ whiten.T
            flat = scaled.reshape(len(step), -1)
            slope = gradient - curvature @ step + weight * np.einsum("pkk->p", scaled)
            move = np.linalg.solve(curvature + weight * flat @ flat.T, slope)
            # A move shorter than one in the barrier's own norm cannot cross the boundary.
            length = float(np.linalg.norm(move @ flat))
            step += move / (1 + length)
            if length < (0.02 if weight == barrier else 0.5):
                break
    return step
