"""One prospect's profit: its cumulants, and the transforms that add up over a campaign."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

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
    of variation `severity_cv`. *Income* is profit before the contact cost.
    """

    sale_probability: Floats
    premium: Floats
    claims: Floats
    dispersion: Floats
    severity: Floats
    contact_cost: Floats
    severity_cv: float = 0.0

    def __len__(self) -> int:
        return len(self.premium)

    def take(self, chosen: Flags | Ints | slice) -> Self:
        """Some of the prospects."""
        arrays = (field.name for field in fields(self) if field.name != "severity_cv")
        return replace(self, **{name: getattr(self, name)[chosen] for name in arrays})

    def cumulants(self) -> tuple[Floats, Floats, Floats]:
        """The mean, variance and third central moment of each prospect's profit."""
        sale, no_sale = self.sale_probability, 1 - self.sale_probability
        size_second = 1 + self.severity_cv**2
        size_third = size_second * (1 + 2 * self.severity_cv**2)
        excess = self.dispersion * self.claims
        cost = self.claims * self.severity
        margin = self.premium - cost
        cost_variance = cost * self.severity * (size_second + excess)
        cost_third = (
            cost * self.severity**2 * (size_third + 3 * size_second * excess + 2 * excess**2)
        )
        mean = sale * margin - self.contact_cost
        variance = sale * (no_sale * margin**2 + cost_variance)
        mixing = no_sale * margin * (3 * cost_variance + (no_sale - sale) * margin**2)
        return mean, variance, sale * (mixing - cost_third)

    def total(self) -> Cumulants:
        """The cumulants of the sum of the profits."""
        return Cumulants(*(float(each.sum()) for each in self.cumulants()))

    def characteristic(self, frequencies: Floats) -> Complexes:
        """E exp(i t total income), at each frequency t."""
        turn = np.outer(self.severity, frequencies)
        if (scale := self.severity_cv**2) > _CONSTANT:
            size = np.exp(-_log1p(1j * scale * turn) / scale)
        else:
            size = np.exp(-1j * turn)
        exponent = self.claims[:, None] * (size - 1)
        if self.dispersion.any():
            dispersion = np.maximum(self.dispersion, _CONSTANT)[:, None]
            exponent = _log1p(-dispersion * exponent) / -dispersion
        exponent.imag += np.outer(self.premium, frequencies)
        return (1 + self.sale_probability[:, None] * (np.exp(exponent) - 1)).prod(axis=0)

    def log_generating(self, tilt: float) -> float:
        """log E exp(tilt x total income); infinite where the claims' tail is too heavy for it."""
        with np.errstate(all="ignore"):
            log_size = -tilt * self.severity
            if (scale := self.severity_cv**2) > _CONSTANT:
                log_size = -np.log1p(-scale * log_size) / scale
            poisson = np.where(self.claims > 0, self.claims * np.expm1(log_size), 0.0)
            dispersion = np.maximum(self.dispersion, _CONSTANT)
            sold = tilt * self.premium - np.log1p(-dispersion * poisson) / dispersion
            sale = self.sale_probability
            total = float(np.logaddexp(np.log1p(-sale), np.log(sale) + sold).sum())
        return total if np.isfinite(total) else np.inf

    def draw(self, generator: np.random.Generator) -> tuple[Flags, Ints, Floats]:
        """One outcome of contacting each prospect: a sale or not, claims, and their cost."""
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
