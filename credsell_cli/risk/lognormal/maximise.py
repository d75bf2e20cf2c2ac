"""Maximise the likelihood without leaving the valid parameters.

Each step maximises a quadratic model plus a faint logarithmic barrier, so an optimum on the
boundary is reached as quickly as one inside. The model's curvature is the information matrix
(Berndt, Hall, Hall and Hausman), corrected by the gradients seen on the way (BFGS).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from credsell_cli.core.arrays import Floats
from credsell_cli.risk.lognormal.coordinates import FreeParameters
from credsell_cli.risk.lognormal.likelihood import LogLikelihood

_FAINTEST_BARRIER = 1e-6
_FADED_BARRIER = 1e-3
_REMEMBERED_STEPS = 30


@dataclass(frozen=True)
class Optimum:
    """Where a maximisation ended. `secants` pairs its last steps with the fall in the gradient."""

    point: Floats
    likelihood: LogLikelihood
    steps: int
    converged: bool
    secants: Sequence[tuple[Floats, Floats]]


def maximise(
    evaluate: Callable[[Floats], LogLikelihood],
    coordinates: FreeParameters,
    start: Floats | Optimum,
    *,
    tolerance: float,
    most_steps: int,
) -> Optimum:
    """Stop when a further step promises less than `tolerance` in log-likelihood.

    From a bare point, a barrier that fades tenfold each step keeps the first, rough steps off the
    boundary. From the optimum of a sample, the search goes on with the curvature learnt there.
    """
    if isinstance(start, Optimum):
        point, secants, before, barrier = start.point, list(start.secants), start.steps, 0.0
    else:
        point, secants, before, barrier = start, [], 0, 1.0
    here = evaluate(point)
    for steps in range(before, before + most_steps):
        secants = secants[-_REMEMBERED_STEPS:]
        curvature = _curvature(here.information, secants)
        step = _best_step(here.gradient, curvature, coordinates, point, _FAINTEST_BARRIER)
        promise = float(here.gradient @ step - step @ curvature @ step / 2)
        if promise < tolerance:
            # A last, short step is worth taking, and too small to be worth checking.
            if promise > 0 and np.abs(step).max() < 0.1:
                point, here = point + step, replace(here, value=here.value + promise)
            return Optimum(point, here, steps + 1, True, secants)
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
            return Optimum(point, here, steps, False, secants)
        secants.append((step, here.gradient - there.gradient))
        point, here = point + step, there
    return Optimum(point, here, before + most_steps, False, secants)


def _improved(here: LogLikelihood, there: LogLikelihood, step: Floats) -> bool:
    """Near the maximum, the error of the series can mask a rise that the gradients still show."""
    rise, doubt = there.value - here.value, 0.05 + abs(there.correction - here.correction)
    return rise > 0 or (rise > -doubt and float((here.gradient + there.gradient) @ step) > 0)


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
    """Maximise g's - s'Cs / 2 + barrier x the logarithmic barrier, following ever smaller ones."""
    if barrier <= _FAINTEST_BARRIER:
        newton = np.linalg.solve(curvature, gradient).astype(float)
        if coordinates.reach(point, newton).min() > -0.9:
            return newton
    # A steep slope would otherwise press the point closer to the boundary than rounding allows.
    barrier = max(barrier, 1e-9 * np.abs(gradient).max())
    step = (coordinates.interior - point) / 100
    for weight in barrier * 10.0 ** np.arange(np.ceil(np.log10(1 + 100 / barrier)), -1, -1):
        for _ in range(50):
            push, stiffness = coordinates.barrier(point + step)
            slope = gradient - curvature @ step + weight * push
            move = np.linalg.solve(curvature + weight * stiffness, slope)
            # Damped so, a move cannot cross the boundary.
            length = float(np.abs(coordinates.reach(point + step, move)).max())
            step += move / (1 + length)
            if length < (0.02 if weight == barrier else 0.5):
                break
    return step
