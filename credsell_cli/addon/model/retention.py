"""What the add-on earns if it keeps good risks from lapsing at their next renewal."""

from dataclasses import dataclass

import numpy as np

from credsell_cli.addon.model.book import PricedBook
from credsell_cli.addon.options import Lapses
from credsell_cli.core.arrays import Flags


@dataclass(frozen=True)
class Retention:
    """The buyers' margin on their policies, and the part of it that fewer lapses would keep.

    `margin` is what their profiles lead one to expect in a period, and `observed_margin` what
    the test period gave. `break_even_fall` is the fall in the lapse rate at which the margin kept
    equals the loss on the add-on; None if not even a fall to no lapses would do.
    """

    margin: float
    observed_margin: float
    addon_loss: float
    customers_kept: float | None
    margin_kept: float | None
    break_even_fall: float | None

    @property
    def net_gain(self) -> float | None:
        return None if self.margin_kept is None else self.margin_kept - self.addon_loss


def retention(book: PricedBook, buyers: Flags, addon_loss: float, lapses: Lapses) -> Retention:
    """A customer who is kept stays for the next period, and then lapses at the ordinary rate."""
    charged = book.premium * (1 + lapses.premium_margin)
    margin = float(np.sum((charged - book.premium * book.profile) * buyers))
    value = margin * float(np.sum((1 - lapses.lapse_rate) ** np.arange(lapses.margin_periods)))
    fall = None if lapses.addon_lapse_rate is None else lapses.lapse_rate - lapses.addon_lapse_rate
    can_break_even = value > 0 and addon_loss <= lapses.lapse_rate * value
    return Retention(
        margin=margin,
        observed_margin=float(np.sum((charged - book.claims) * buyers)),
        addon_loss=addon_loss,
        customers_kept=None if fall is None else fall * int(np.count_nonzero(buyers)),
        margin_kept=None if fall is None else fall * value,
        break_even_fall=addon_loss / value if can_break_even else None,
    )
