"""The formula language: its terms and its parser. Nothing in a formula is ever run as code.

formula = [name "~"] sum
sum     = product {"+" product}
product = cross {"*" cross}
cross   = atom {":" atom}
atom    = "1" | "(" sum ")" | offset(variable) | factor
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NoReturn

import numpy as np

from credsell_cli.core.arrays import Floats
from credsell_cli.core.errors import UsageError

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


MAX_LENGTH = 20_000
MAX_DEPTH = 20
MAX_TERMS = 500
MAX_SPLINE_SIZE = 30
DEFAULT_SPLINE_SIZE = 4

_CATEGORY = ("C", "category", "factor")
_FUNCTIONS = ", ".join(["C", "spline", "bands", "offset", *TRANSFORMS])
_TOKEN = re.compile(
    rf"(?P<number>-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|(?P<name>{PLAIN_NAME})"
    r"""|(?P<quoted>`[^`]+`|"[^"]+"|'[^']+')|(?P<sign>\S)"""
)


@dataclass(frozen=True)
class _Token:
    kind: str
    text: str
    place: int


def parse_formula(text: str) -> Formula:
    """Read a formula, raising UsageError with the place of the first mistake."""
    if len(text) > MAX_LENGTH:
        raise UsageError(f"The formula is longer than {MAX_LENGTH:,} characters.")
    formula = _Parser(text).formula()
    _check_consistent(formula)
    return formula


def _check_consistent(formula: Formula) -> None:
    categories = {factor.column for factor in formula.factors if factor.needs == "category"}
    numbers = {factor.column for factor in formula.factors if factor.needs == "number"}
    for column in sorted(categories & (numbers | {v.column for v in formula.offsets})):
        raise UsageError(f"The formula uses '{column}' both as a category and as a number.")
    seen: dict[str, Factor] = {}
    for factor in formula.factors:
        if seen.setdefault(factor.name, factor) != factor:
            raise UsageError(
                f"The formula has {factor.name} in two forms. Write it the same way each time."
            )


def _distinct(terms: list[Term]) -> list[Term]:
    """The terms without repeats; a:b and b:a are one."""
    found: dict[frozenset[Factor], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
    if len(found) > MAX_TERMS:
        raise UsageError(f"The formula expands to more than {MAX_TERMS} terms.")
    return list(found.values())


def _crossed(left: list[Term], right: list[Term]) -> list[Term]:
    return _distinct([(*first, *second) for first in left for second in right])


class _Parser:
    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = [
            _Token(found.lastgroup or "", found[0], found.start())
            for found in _TOKEN.finditer(text)
        ] + [_Token("end", "", len(text))] * 2
        self._next = 0
        self._depth = 0
        self._offsets: list[Variable] = []

    def formula(self) -> Formula:
        response = self._name() if self._peek(1).text == "~" else None
        self._accept("~")
        terms = self._sum()
        if self._peek().text.startswith("-"):
            self._fail("a term cannot be taken away, and the intercept always stays")
        if self._peek().kind != "end":
            self._fail("expected +, * or : (put a name with spaces or signs in `backticks`)")
        ordered = tuple(sorted(filter(None, terms), key=len))
        return Formula(self._text.strip(), ordered, tuple(dict.fromkeys(self._offsets)), response)

    def _sum(self) -> list[Term]:
        terms: list[Term] = []
        while True:
            if self._depth == 0 and self._call("offset"):
                self._offsets.append(self._variable())
                self._close()
            else:
                terms = _distinct(terms + self._product())
            if not self._accept("+"):
                return terms

    def _product(self) -> list[Term]:
        terms = self._cross()
        while self._accept("*"):
            right = self._cross()
            terms = _distinct(terms + right + _crossed(terms, right))
        return terms

    def _cross(self) -> list[Term]:
        terms = self._atom()
        while self._accept(":"):
            terms = _crossed(terms, self._atom())
        return terms

    def _atom(self) -> list[Term]:
        if self._accept("1"):
            return [()]
        if self._peek().text != "(":
            return [(self._factor(),)]
        self._open()
        terms = self._sum()
        self._close()
        return terms

    def _factor(self) -> Factor:
        if self._call(*_CATEGORY):
            factor = self._category()
        elif self._call("spline"):
            factor = self._spline()
        elif self._call("bands"):
            factor = Factor(self._variable(), "bands", self._cuts(1, "bands(age, 25, 40, 65)"))
        else:
            return Factor(self._variable())
        self._close()
        return factor

    def _category(self) -> Factor:
        variable = Variable(self._name())
        levels: dict[str, str] = {}
        while self._accept(","):
            key = self._peek().text
            if not (self._accept("base", "missing") and self._accept("=")):
                self._fail('expected base="level" or missing="level"')
            levels[key] = self._take().text if self._peek().kind == "number" else self._name()
        return Factor(variable, "category", base=levels.get("base"), missing=levels.get("missing"))

    def _spline(self) -> Factor:
        variable = self._variable()
        if not self._accept(","):
            return Factor(variable, "spline", size=DEFAULT_SPLINE_SIZE)
        if self._accept("knots"):
            self._expect("=")
            self._expect("[")
            knots = self._cuts(3, "spline(age, knots=[18, 30, 50, 90])", self._number())
            if len(knots) > MAX_SPLINE_SIZE + 1:
                self._fail(f"a spline takes at most {MAX_SPLINE_SIZE + 1} knots")
            self._expect("]")
            return Factor(variable, "spline", knots)
        if self._accept("df"):
            self._expect("=")
        size = self._number()
        if size not in range(2, MAX_SPLINE_SIZE + 1):
            self._fail(f"a spline takes 2 to {MAX_SPLINE_SIZE} degrees of freedom", back=1)
        return Factor(variable, "spline", size=int(size))

    def _variable(self) -> Variable:
        name = self._peek().text
        if self._peek().kind != "name" or self._peek(1).text != "(":
            return Variable(self._name())
        if name in (*_CATEGORY, "spline", "bands", "offset"):
            self._fail(f"{name}() cannot stand inside another term")
        if not self._call(*TRANSFORMS):
            self._fail(f"no function '{name}'; the functions are {_FUNCTIONS}")
        inner, constants = self._variable(), self._constants()
        if len(constants) != TRANSFORMS[name].arguments or constants != tuple(sorted(constants)):
            self._fail(f"write it as {TRANSFORMS[name].example}")
        self._close()
        return Variable(inner.column, (*inner.steps, (name, constants)))

    def _cuts(self, fewest: int, example: str, *first: float) -> tuple[float, ...]:
        cuts = (*first, *self._constants())
        if len(cuts) < fewest or any(low >= high for low, high in pairwise(cuts)):
            self._fail(f"expected {fewest} or more rising numbers, as in {example}")
        return cuts

    def _constants(self) -> tuple[float, ...]:
        values = []
        while self._accept(","):
            values.append(self._number())
        return tuple(values)

    def _number(self) -> float:
        if self._peek().kind != "number" or not math.isfinite(float(self._peek().text)):
            self._fail("expected a number")
        return float(self._take().text)

    def _name(self) -> str:
        if self._peek().kind not in ("name", "quoted"):
            self._fail("expected a name")
        token = self._take()
        return token.text if token.kind == "name" else token.text[1:-1]

    def _call(self, *names: str) -> bool:
        """Step over `name(` if that comes next."""
        if self._peek(1).text != "(" or not self._accept(*names):
            return False
        self._open()
        return True

    def _open(self) -> None:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            self._fail(f"more than {MAX_DEPTH} brackets are open")
        self._expect("(")

    def _close(self) -> None:
        self._depth -= 1
        self._expect(")")

    def _expect(self, text: str) -> None:
        if not self._accept(text):
            self._fail(f"expected {text}")

    def _accept(self, *texts: str) -> bool:
        found = self._peek().text in texts
        self._next += found
        return found

    def _peek(self, ahead: int = 0) -> _Token:
        return self._tokens[self._next + ahead]

    def _take(self) -> _Token:
        self._next += 1
        return self._peek(-1)

    def _fail(self, problem: str, back: int = 0) -> NoReturn:
        place = self._peek(-back).place
        rest = self._text[place:]
        where = f"at character {place + 1} ('{rest[:24]}')" if rest else "at its end"
        raise UsageError(f"The formula, {where}: {problem}.")
