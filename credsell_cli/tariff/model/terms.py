"""The parts of a formula, and the short list of calculations that they can ask for."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from credsell_cli.core.arrays import Floats

ColumnType = Literal["number", "category"]
Shape = Literal["plain", "category", "bands", "spline"]

PLAIN_NAME = r"[^\W\d][\w.]*"


@dataclass(frozen=True)
class Transform:
    """A function of a column and of `arguments` constants."""

    apply: Callable[..., Floats]
    arguments: int
    example: str


def _fill(values: Floats, constant: float) -> Floats:
    return np.where(np.isnan(values), constant, values)


TRANSFORMS = {
    "log": Transform(np.log, 0, "log(x)"),
    "log1p": Transform(np.log1p, 0, "log1p(x)"),
    "sqrt": Transform(np.sqrt, 0, "sqrt(x)"),
    "power": Transform(np.power, 1, "power(x, 2)"),
    "clip": Transform(np.clip, 2, "clip(x, 18, 80)"),
    "fill": Transform(_fill, 1, "fill(x, 0)"),
}


def figure(value: float) -> str:
    """A constant as it is written in a name."""
    return f"{value:z.15g}"


@dataclass(frozen=True)
class Variable:
    """A column, passed through `steps`: each the name of a transform and its constants."""

    column: str
    steps: tuple[tuple[str, tuple[float, ...]], ...] = ()

    def __str__(self) -> str:
        text = self.column if re.fullmatch(PLAIN_NAME, self.column) else f"`{self.column}`"
        for name, constants in self.steps:
            text = f"{name}({', '.join([text, *map(figure, constants)])})"
        return text

    def evaluate(self, values: Floats) -> Floats:
        """The transformed values; NaN wherever a step was undefined, as with log(0)."""
        undefined = np.isinf(values)
        with np.errstate(all="ignore"):
            for name, constants in self.steps:
                known = ~np.isnan(values)
                values = TRANSFORMS[name].apply(values, *constants)
                undefined |= known & ~np.isfinite(values)
        return np.where(undefined, np.nan, values)


@dataclass(frozen=True)
class Factor:
    """A rating factor. A plain one is a slope or a category, by the type of its column.

    `cuts` are the edges of bands or a spline's own knots; `size` is the number of
    coefficients of a spline whose knots come from the data. `base` is a category's reference
    level and `missing` the level that its empty cells join.
    """

    variable: Variable
    shape: Shape = "plain"
    cuts: tuple[float, ...] = ()
    size: int = 0
    base: str | None = None
    missing: str | None = None

    @property
    def column(self) -> str:
        return self.variable.column

    @property
    def name(self) -> str:
        named = self.shape in ("bands", "spline")
        return f"{self.shape}({self.variable})" if named else str(self.variable)

    @property
    def needs(self) -> ColumnType | None:
        """The type that the column must have, or None if either will do."""
        if self.shape == "category":
            return "category"
        return "number" if self.variable.steps or self.shape != "plain" else None


Term = tuple[Factor, ...]
"""One factor, or the interaction of several."""


@dataclass(frozen=True)
class Formula:
    """`terms` has main effects first. There is always an intercept."""

    text: str
    terms: tuple[Term, ...]
    offsets: tuple[Variable, ...] = ()
    response: str | None = None

    @property
    def factors(self) -> tuple[Factor, ...]:
        return tuple(dict.fromkeys(factor for term in self.terms for factor in term))

    @property
    def columns(self) -> dict[str, ColumnType | None]:
        """Each column used, with the type that the formula demands of it, if any."""
        types: dict[str, ColumnType | None] = {}
        for factor in self.factors:
            types[factor.column] = factor.needs or types.get(factor.column)
        return types | {offset.column: "number" for offset in self.offsets}

    def numbers(self, types: Mapping[str, ColumnType]) -> tuple[Variable, ...]:
        """The variables that must be finite in every row."""
        used = [*(factor.variable for factor in self.factors), *self.offsets]
        return tuple(dict.fromkeys(v for v in used if types[v.column] == "number"))
