"""What the user asks of a fit, checked."""

from collections.abc import Sequence
from dataclasses import dataclass

from credsell_cli.core.errors import UsageError, listed
from credsell_cli.core.options import check_count, check_number
from credsell_cli.pseudodeductible.model.book import Book
from credsell_cli.pseudodeductible.model.parameters import THRESHOLDS, Form, Threshold
from credsell_cli.pseudodeductible.model.prior import Prior
from credsell_cli.pseudodeductible.model.sampler import Effort

STATIONARY_TYPES, NONSTATIONARY_TYPES = 8, 11


@dataclass(frozen=True)
class Settings:
    """`max_types` is the length of the mixture; None takes the paper's."""

    thresholds: Sequence[str]
    nonstationary: bool
    max_types: int | None
    concentration: float
    effort: Effort
    draws: int
    seed: int

    def __post_init__(self) -> None:
        if not self.forms:
            raise UsageError(f"--threshold: give one or more of {listed(THRESHOLDS)}.")
        if self.nonstationary and not any(form.nonstationary for form in self.forms):
            raise UsageError(
                "--nonstationary: the identity threshold has nothing to move. "
                "Add --threshold additive or multiplicative."
            )
        check_number("concentration", self.concentration, least=0.1, most=20)
        check_count("seed", self.seed)
        for name, value, least, most in (
            ("max_types", self.max_types, 2, 40),
            ("chains", self.effort.chains, 2, 128),
            ("warmup", self.effort.warmup, 20, 1_000_000),
            ("sweeps", self.effort.sweeps, 40, 1_000_000),
            ("draws", self.draws, 20, 10_000),
        ):
            check_count(name, value, least=least, most=most)

    @property
    def forms(self) -> list[Form]:
        """The forms to fit, simplest first. The identity threshold cannot move."""
        names = [self.thresholds] if isinstance(self.thresholds, str) else self.thresholds
        wanted = {threshold_named(name) for name in names}
        return [
            Form(name, self.nonstationary and name != "identity")
            for name in THRESHOLDS
            if name in wanted
        ]

    def prior(self, book: Book, form: Form) -> Prior:
        usual = NONSTATIONARY_TYPES if form.nonstationary else STATIONARY_TYPES
        return Prior.for_book(book, form, self.max_types or usual, self.concentration)


def threshold_named(name: str) -> Threshold:
    """`name`, if it is a threshold's."""
    for threshold in THRESHOLDS:
        if name == threshold:
            return threshold
    raise UsageError(f"--threshold {name}: choose from {listed(THRESHOLDS)}.")
