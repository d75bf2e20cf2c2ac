"""Match a book to a parameter file, and settle what is scored from what."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, ratio
from credsell_cli.core.errors import DataError, listed
from credsell_cli.core.products import find_product
from credsell_cli.crosssell.covers import Covers, target_masks
from credsell_cli.panel.book import Book
from credsell_cli.panel.layout import Layout, flat_frequency, flat_frequency_warning
from credsell_cli.panel.table import ONLY_PRODUCT
from credsell_cli.risk.parameters import Parameters


@dataclass(frozen=True)
class Target:
    """A product or cover to score. `parts` marks its products."""

    name: str
    parts: Flags


def choose_targets(
    products: Sequence[str], names: Sequence[str] | None, covers: Covers | None
) -> list[Target]:
    """The named products (by default all) and every cover, in order of name."""
    masks = target_masks(names, covers, products)
    return [Target(name, masks[name]) for name in sorted(masks)]


def scoring_book(book: Book, parameters: Parameters) -> Book:
    """The book with the parameters' products, in their order and on their scale."""
    products = parameters.model.products
    sources = _match(book.products, products)
    if all(source is None for source in sources):
        raise DataError(
            f"{book.source}: none of its products ({listed(book.products)}) is in the parameters "
            f"({listed(products)}).\nCheck --params, and --column product=NAME."
        )
    layout, warnings = Layout(products, sources), []
    if unknown := [name for k, name in enumerate(book.products) if k not in sources]:
        warnings.append(
            f"The parameters do not know {listed(unknown, 30)}, so that history is not used. "
            "Run fit-params on a panel that has it."
        )
    if not book.has_tariff:
        frequency, origin = parameters.flat_frequency, " from the parameters"
        if frequency is None:
            totals = book.arranged(layout).totals
            frequency = flat_frequency(totals.claims, totals.expected)
            origin = " from this panel (the parameters have none, so scores depend on the book)"
        layout = Layout(products, sources, frequency)
        warnings.append(flat_frequency_warning(products, frequency, origin))
    elif parameters.flat_frequency is not None:
        warnings.append(
            "The parameters were fitted without a tariff, and this panel has one. "
            "They probably overstate how much customers differ: fit them again."
        )
    return book.arranged(layout, *warnings)


def _match(found: Sequence[str], wanted: Sequence[str]) -> tuple[int | None, ...]:
    """Each wanted product's place among those found, forgiving case and padding."""
    if len(found) == len(wanted) == 1 and ONLY_PRODUCT in (*found, *wanted):
        return (0,)
    spare = [name for name in found if name not in wanted]
    loose = {wanted[k]: name for name in spare if (k := find_product(name, wanted)) is not None}
    spelt = (name if name in found else loose.get(name) for name in wanted)
    return tuple(None if name is None else found.index(name) for name in spelt)


def typical_expected(
    book: Book, parameters: Parameters, targets: Sequence[Target]
) -> tuple[Floats, list[str]]:
    """The weights of a cover's products for someone who does not hold it, and any warning."""
    if parameters.mean_expected is not None:
        return parameters.mean_expected, []
    typical = np.ones(len(book.products))
    covers = [target for target in targets if target.parts.sum() > 1]
    if not covers:
        return typical, []
    totals = book.totals
    known = all(totals.holders[cover.parts].all() for cover in covers)
    how = "by their mean expected claims in this panel" if known else "equally"
    return ratio(totals.expected, totals.holders, 1.0) if known else typical, [
        f"The parameters have no 'mean_expected', so for a prospect a cover's products weigh {how}."
    ]


def claimless(parameters: Parameters, targets: Sequence[Target]) -> Iterator[str]:
    """A warning for targets that were fitted on no claims."""
    if names := [t.name for t in targets if not parameters.model.collective[t.parts].all()]:
        yield (
            f"{listed(names)}: the collective mean is 0, as when a fit sees no claims. "
            "Do not price on these scores."
        )
