"""Turn rating factors into the columns of a regression.

Whatever is learnt from data (levels, knots) is fixed in a `TariffDesign`, so that a row is coded
the same way alone as in any batch.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise, product
from typing import Any

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, Ints
from credsell_cli.core.errors import DataError, listed
from credsell_cli.core.products import find_product, product_key
from credsell_cli.tariff.model.formula import Factor, Formula, Term, figure

INTERCEPT = "(intercept)"
MAX_COEFFICIENTS = 2_000


def level_key(level: str) -> str:
    """What makes two spellings one level: the rule for products, and 2.0 is 2."""
    return _whole_number(product_key(level))


def strict_key(name: str) -> str:
    """A narrower rule, tried first when names are looked up in a tariff.

    A file of format 1 may list apart two names that differ only in inner spaces or Unicode
    form, such as 'm2' and 'm²'. Each must keep its own coefficient.
    """
    return _whole_number(name.strip().casefold())


def _whole_number(name: str) -> str:
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", name)


def match_product(name: str, products: Sequence[str]) -> str | None:
    """The one of `products` that `name` spells. Besides the shared rule, a code 2.0 finds 2."""
    closest = [product for product in products if strict_key(product) == strict_key(name)]
    place = find_product(name, closest or products)
    return next(iter(closest), None) if place is None else (closest or products)[place]


@dataclass(frozen=True)
class Labels:
    """A column of categories: `codes` (rows,) index `names`, and -1 is an empty cell."""

    codes: Ints
    names: tuple[str, ...]

    def __getitem__(self, rows: Flags) -> "Labels":
        return Labels(self.codes[rows], self.names)


@dataclass(frozen=True)
class Covariates:
    """The columns that a formula uses, for some rows. An empty number is NaN."""

    rows: int
    numbers: Mapping[str, Floats]
    labels: Mapping[str, Labels]

    def take(self, chosen: Flags) -> "Covariates":
        return Covariates(
            int(chosen.sum()),
            {name: values[chosen] for name, values in self.numbers.items()},
            {name: values[chosen] for name, values in self.labels.items()},
        )

    def ranges(self) -> dict[str, tuple[float, float]]:
        """The least and greatest value of each column of numbers that has any."""
        return {
            name: (float(np.nanmin(values)), float(np.nanmax(values)))
            for name, values in self.numbers.items()
            if not np.isnan(values).all()
        }


@dataclass(frozen=True)
class _Block:
    """`width` columns, of which each row fills a few: `places` and `values` are (few, rows)."""

    places: Ints
    values: Floats
    width: int

    def times(self, other: "_Block") -> "_Block":
        shape = (len(self.places) * len(other.places), self.places.shape[1])
        places = self.places[:, None] * other.width + other.places[None]
        values = self.values[:, None] * other.values[None]
        return _Block(places.reshape(shape), values.reshape(shape), self.width * other.width)


@dataclass(frozen=True)
class TariffDesign:
    """A formula with each category's levels (base first) and each spline's knots, by factor."""

    formula: Formula
    levels: Mapping[str, tuple[str, ...]]
    knots: Mapping[str, tuple[float, ...]]

    def __post_init__(self) -> None:
        size = 1 + sum(math.prod(map(len, self._parts(term))) for term in self.formula.terms)
        if size > MAX_COEFFICIENTS:
            sizes = listed(f"{name}: {len(levels):,}" for name, levels in self.levels.items())
            raise DataError(
                f"the formula needs {size:,} coefficients and the limit is {MAX_COEFFICIENTS:,}; "
                f"group the levels ({sizes}) or use fewer interactions"
            )

    @property
    def names(self) -> list[str]:
        """The name of each column, the intercept first."""
        terms = (product(*self._parts(term)) for term in self.formula.terms)
        return [INTERCEPT, *(":".join(parts) for term in terms for parts in term)]

    def matrix(self, data: Covariates) -> Any:
        """The sparse (rows, coefficients) design matrix, stored by column."""
        from scipy import sparse

        parts = [sparse.csc_matrix(np.ones((data.rows, 1)))]
        for block in self._blocks(data):
            filled = block.values != 0
            cells = (np.nonzero(filled)[1], block.places[filled])
            parts.append(sparse.csc_matrix((block.values[filled], cells), (data.rows, block.width)))
        return sparse.hstack(parts, format="csc")

    def offset(self, data: Covariates) -> Floats:
        """The sum of the formula's offsets, (rows,)."""
        offsets = (v.evaluate(data.numbers[v.column]) for v in self.formula.offsets)
        return sum(offsets, np.zeros(data.rows))

    def predictor(self, data: Covariates, coefficients: Floats) -> Floats:
        """The linear predictor, added up in an order that does not depend on the batch."""
        total = self.offset(data) + coefficients[0]
        start = 1
        for block in self._blocks(data):
            for places, values in zip(block.places, block.values, strict=True):
                total += values * coefficients[start + places]
            start += block.width
        return total

    def unseen(self, factor: Factor, data: Covariates) -> Flags:
        """The rows with a level of `factor` that was not fitted. They are coded as the base."""
        return _positions(factor, data, self.levels[factor.name]) < 0

    def groups_without(self, outcome: Flags, data: Covariates) -> list[str]:
        """The levels in which no row has the `outcome`; if there are none, such combinations."""
        found: dict[int, list[str]] = {}
        for term in self.formula.terms:
            if all(factor.name in self.levels for factor in term):
                levels = [self.levels[factor.name] for factor in term]
                shape = [len(each) for each in levels]
                places = [_positions(f, data, each) for f, each in zip(term, levels, strict=True)]
                groups = np.ravel_multi_index(places, shape)
                for group in np.setdiff1d(groups, groups[outcome]):
                    parts = zip(term, levels, np.unravel_index(group, shape), strict=True)
                    name = " and ".join(f"{f.name} = {each[k]}" for f, each, k in parts)
                    found.setdefault(len(term), []).append(name)
        return found[min(found)] if found else []

    def _blocks(self, data: Covariates) -> Iterator[_Block]:
        for term in self.formula.terms:
            if all(self._parts(term)):
                yield reduce(_Block.times, (self._block(factor, term, data) for factor in term))

    def _block(self, factor: Factor, term: Term, data: Covariates) -> _Block:
        if factor.name in self.levels:
            levels = self.levels[factor.name]
            places = np.maximum(_positions(factor, data, levels), 0) - self._skipped(factor, term)
            width = len(levels) - self._skipped(factor, term)
            return _Block(np.maximum(places, 0)[None], (places >= 0)[None].astype(float), width)
        values = factor.variable.evaluate(data.numbers[factor.column])[None]
        if factor.name in self.knots:
            values = natural_spline(values[0], self.knots[factor.name])[1:]
        places = np.broadcast_to(np.arange(len(values))[:, None], values.shape)
        return _Block(places, values, len(values))

    def _parts(self, term: Term) -> list[list[str]]:
        """For each factor of a term, the names of its columns."""
        parts = []
        for factor in term:
            if factor.name in self.levels:
                levels = self.levels[factor.name][self._skipped(factor, term) :]
                parts.append([f"{factor.name}[{level}]" for level in levels])
            elif factor.name in self.knots:
                parts.append([f"{factor.name}[{figure(k)}]" for k in self.knots[factor.name][1:]])
            else:
                parts.append([factor.name])
        return parts

    def _skipped(self, factor: Factor, term: Term) -> int:
        """1 if the base level gets no column: the rest of the term is in the model already."""
        rest = set(term) - {factor}
        return int(not rest or any(rest == set(other) for other in self.formula.terms))


def natural_spline(values: Floats, knots: tuple[float, ...]) -> Floats:
    """(knots, rows): the natural cubic splines that are 1 at one knot and 0 at the others.

    A coefficient is thus the curve's height at its knot. Past the ends the curves are straight.
    """
    from scipy.interpolate import CubicSpline

    curves = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    inside = np.clip(values, knots[0], knots[-1])
    basis = curves(inside)
    beyond = values != inside
    basis[beyond] += curves(inside[beyond], 1) * (values - inside)[beyond, None]
    return basis.T


def learn_design(
    formula: Formula, data: Covariates, weights: Floats, outcomes: Sequence[Flags] = ()
) -> TariffDesign:
    """Fix the levels and knots from the rows to be fitted, which must not be empty.

    `outcomes` mark kinds of row, such as those with claims, that a base level should have.
    """
    levels, knots = {}, {}
    for factor in formula.factors:
        if factor.shape == "bands" or factor.column in data.labels:
            levels[factor.name] = _learn_levels(factor, data, weights, outcomes)
        elif factor.shape == "spline":
            knots[factor.name] = factor.cuts or _learn_knots(factor, data)
    return TariffDesign(formula, levels, knots)


def band_names(cuts: tuple[float, ...]) -> tuple[str, ...]:
    """The names of the bands between `cuts`; each includes its lower edge."""
    edges = [figure(cut) for cut in cuts]
    between = (f"{low} to <{high}" for low, high in pairwise(edges))
    return (f"<{edges[0]}", *between, f"{edges[-1]}+")


def _labels(factor: Factor, data: Covariates) -> Labels:
    """A categorical factor's level in each row."""
    if factor.shape == "bands":
        values = factor.variable.evaluate(data.numbers[factor.column])
        return Labels(np.searchsorted(factor.cuts, values, side="right"), band_names(factor.cuts))
    labels = data.labels[factor.column]
    if factor.missing is None:
        return labels
    codes = np.where(labels.codes < 0, len(labels.names), labels.codes)
    return Labels(codes, (*labels.names, factor.missing))


def _positions(factor: Factor, data: Covariates, levels: tuple[str, ...]) -> Ints:
    """Each row's place among `levels`, or -1."""
    labels = _labels(factor, data)
    strict = {strict_key(level): place for place, level in enumerate(levels)}
    loose = {level_key(level): place for place, level in enumerate(levels)}
    places = [strict.get(strict_key(name), loose.get(level_key(name), -1)) for name in labels.names]
    return np.array([*places, -1])[labels.codes]


def _learn_levels(
    factor: Factor, data: Covariates, weights: Floats, outcomes: Sequence[Flags]
) -> tuple[str, ...]:
    """The levels in use. The base is the one named in the formula, or else the heaviest of those
    that have all the `outcomes`: against any other, no relativity would be finite.
    """
    labels = _labels(factor, data)
    spelling: dict[str, str] = {}
    weight: dict[str, float] = {}
    for name, total in zip(labels.names, np.bincount(labels.codes, weights), strict=False):
        if total > 0:
            key = level_key(name)
            spelling.setdefault(key, name)
            weight[key] = weight.get(key, 0.0) + total
    having = [{level_key(labels.names[k]) for k in np.unique(labels.codes[o])} for o in outcomes]
    heaviest = max(weight, key=lambda key: (all(key in keys for keys in having), weight[key]))
    base = heaviest if factor.base is None else level_key(factor.base)
    if base not in spelling:
        raise DataError(
            f"'{factor.column}' has no level '{factor.base}' to be the base; "
            f"its levels are {listed(spelling.values())}"
        )
    return (spelling.pop(base), *spelling.values())


def _learn_knots(factor: Factor, data: Covariates) -> tuple[float, ...]:
    """Evenly spaced quantiles, rounded to about four digits of the range."""
    values = factor.variable.evaluate(data.numbers[factor.column])
    shares = np.linspace(0, 1, factor.size + 1)
    knots = np.unique(np.quantile(values, shares))
    if len(knots) < len(shares):  # Heavy ties: spread the knots over the distinct values.
        knots = np.unique(np.quantile(np.unique(values), shares, method="nearest"))
    if len(knots) < 2:
        raise DataError(f"{factor.name} needs two or more different values; leave it out")
    decimals = 3 - math.floor(math.log10(knots[-1] - knots[0]))
    while len({round(float(knot), decimals) for knot in knots}) < len(knots):
        decimals += 1
    return tuple(round(float(knot), decimals) for knot in knots)
