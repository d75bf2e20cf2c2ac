"""One prospect's profit: its cumulants, and the transforms that add up over a campaign."""

from dataclasses import MISSING, dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from credsell_cli.campaign.model.lifetime import ONE_YEAR, Lifetime
from credsell_cli.core.arrays import Flags, Floats, Ints

Complexes = NDArray[np.complexfloating]

# A gamma variable with this squared coefficient of variation is constant to the last digit.
_CONSTANT = 1e-40


@dataclass(frozen=True)
class Cumulants:
    """Mean, variance and third central moment. Each adds over independent prospects."""

    mean: float = 0.0
    variance: float = 0.0
    third: float = 0.0

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.mean + other.mean, self.variance + other.variance, self.third + other.third
        )

    @property
    def sd(self) -> float:
        return self.variance**0.5

    @property
    def skewness(self) -> float:
        return self.third / self.variance / self.sd if self.variance > 0 else 0.0


@dataclass(frozen=True)
class Prospects:
    """Independent prospects; every array is (prospects,).

    A contact costs `contact_cost`. With `sale_probability` it earns `premium`, less a count of
    claims with mean `claims` and variance claims + dispersion x claims^2: Poisson at a dispersion
    of zero, else negative binomial. Claim sizes are gamma, with mean `severity` and coefficient
    of variation `severity_cv`. Premium and claims recur, at one true profile, in each year of the
    `lifetime`. *Income* is the present value of profit before the contact cost.
    """

    sale_probability: Floats
    premium: Floats
    claims: Floats
    dispersion: Floats
    severity: Floats
    contact_cost: Floats
    severity_cv: float = 0.0
    lifetime: Lifetime = ONE_YEAR

    def __len__(self) -> int:
        return len(self.premium)

    def take(self, chosen: Flags | Ints | slice) -> Self:
        """Some of the prospects."""
        arrays = (field.name for field in fields(self) if field.default is MISSING)
        return replace(self, **{name: getattr(self, name)[chosen] for name in arrays})

    def discounted(self, discount: Floats | float, elasticity: float) -> Self:
        """At a lower premium, with a demand of constant elasticity."""
        price = 1 - np.asarray(discount, dtype=float)
        sale = np.minimum(self.sale_probability * price**-elasticity, 1.0)
        return replace(self, sale_probability=sale, premium=self.premium * price)

    def cumulants(self) -> tuple[Floats, Floats, Floats]:
        """The mean, variance and third central moment of each prospect's profit."""
        sale, no_sale = self.sale_probability, 1 - self.sale_probability
        size_second = 1 + self.severity_cv**2
        size_third = size_second * (1 + 2 * self.severity_cv**2)
        excess = self.dispersion * self.claims
        cost = self.claims * self.severity
        margin = self.premium - cost
        life, (years, squares, cubes) = self.lifetime, map(self.lifetime.annuities, (1, 2, 3))
        deviation = years - life.annuity
        # Chance in the claims averages out over the years; an error in the profile does not.
        chance, error = size_second * life.mean(squares), excess * life.mean(years**2)
        sold_variance = cost * self.severity * (chance + error)
        sold_third = -(cost * self.severity**2) * (
            size_third * life.mean(cubes)
            + 3 * size_second * life.mean(years * squares) * excess
            + 2 * life.mean(years**3) * excess**2
        )
        if life.years > 1:
            chance = size_second * life.mean(deviation * squares)
            error = excess * life.mean(deviation * years**2)
            sold_variance += life.mean(deviation**2) * margin**2
            sold_third += life.mean(deviation**3) * margin**3
            sold_third += 3 * margin * cost * self.severity * (chance + error)
            margin = margin * life.annuity
        mean = sale * margin - self.contact_cost
        variance = sale * (no_sale * margin**2 + sold_variance)
        mixing = no_sale * margin * (3 * sold_variance + (no_sale - sale) * margin**2)
        return mean, variance, sale * (mixing + sold_third)

    def total(self) -> Cumulants:
        """The cumulants of the sum of the profits."""
        return Cumulants(*(float(each.sum()) for each in self.cumulants()))

    def characteristic(self, frequencies: Floats) -> Complexes:
        """E exp(i t total income), at each frequency t."""
        life, scale = self.lifetime, self.severity_cv**2
        dispersion = np.maximum(self.dispersion, _CONSTANT)[:, None]
        poisson: Any = 0.0
        sold: Any = 0.0
        for factor, years, chance in life.by_year():
            turn = np.outer(self.severity * factor, frequencies)
            size = np.exp(-_log1p(1j * scale * turn) / scale if scale > _CONSTANT else -1j * turn)
            poisson = poisson + self.claims[:, None] * (size - 1)
            if chance:
                mixed = self.dispersion.any()
                exponent = _log1p(-dispersion * poisson) / -dispersion if mixed else poisson.copy()
                exponent.imag += np.outer(self.premium * years, frequencies)
                sold = sold + chance * np.exp(exponent)
        return (1 + self.sale_probability[:, None] * (sold - 1)).prod(axis=0)

    def log_generating(self, tilt: float) -> float:
        """log E exp(tilt x total income); infinite where the claims' tail is too heavy for it."""
        dispersion = np.maximum(self.dispersion, _CONSTANT)
        sale, poisson = self.sale_probability, np.zeros(len(self))
        with np.errstate(all="ignore"):
            outcomes = np.log1p(-sale)
            for factor, years, chance in self.lifetime.by_year():
                log_size = -tilt * factor * self.severity
                if (scale := self.severity_cv**2) > _CONSTANT:
                    log_size = -np.log1p(-scale * log_size) / scale
                poisson += np.where(self.claims > 0, self.claims * np.expm1(log_size), 0.0)
                sold = tilt * years * self.premium - np.log1p(-dispersion * poisson) / dispersion
                if chance:
                    outcomes = np.logaddexp(outcomes, np.log(sale * chance) + sold)
            total = float(outcomes.sum())
        return total if np.isfinite(total) else np.inf

    def draw(self, generator: np.random.Generator) -> tuple[Flags, Ints, Floats]:
        """One first year of each prospect: a sale or not, claims, and their cost."""
        sold = generator.random(len(self)) < self.sale_probability
        dispersion = np.maximum(self.dispersion, _CONSTANT)
        claims = generator.poisson(sold * self.claims * generator.gamma(1 / dispersion, dispersion))
        scale = self.severity_cv**2
        sizes = generator.gamma(claims / scale, scale) if scale > _CONSTANT else claims
        return sold, claims, sizes * self.severity


def _log1p(value: Complexes) -> Complexes:
    """log(1 + value). NumPy's own loses a small complex value's real part."""
    real, imaginary = value.real, value.imag
    result = np.empty_like(value)
    result.real = 0.5 * np.log1p(real * (2 + real) + imaginary**2)
    result.imag = np.arctan2(imaginary, 1 + real)
    return result
