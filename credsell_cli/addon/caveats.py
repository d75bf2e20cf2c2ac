"""What the user should know before trusting an add-on study."""

from collections.abc import Iterator, Sequence

import numpy as np

from credsell_cli.addon.inputs import Ledger
from credsell_cli.addon.markets import Markets
from credsell_cli.addon.model.book import Book
from credsell_cli.addon.model.contract import MAX_CLAIM_PROBABILITY
from credsell_cli.addon.result import BookFacts
from credsell_cli.core.errors import counted, listed
from credsell_cli.panel.summing import flat_frequency_warning, row_warnings

# Beyond these, the bootstrap's intervals cover less often than they claim.
FEW_CLAIMANTS = 30
DOMINANT_SHARE = 0.2


def input_warnings(ledger: Ledger, book: Book) -> Iterator[str]:
    panel = ledger.panel
    yield from panel.reader_warnings
    yield from row_warnings(panel.merged_rows, 0)
    if not panel.has_tariff:
        frequency = flat_frequency_warning(panel.products, np.array([book.training.tariff_scale]))
        yield f"{frequency} Until then the regression is the flat rate."
    if fractions := int(np.count_nonzero(panel.rows.claims % 1)):
        yield (
            f"Claims are not whole numbers in {counted(fractions, 'row')}. The chance of a claim "
            "treats them as counts, and is meaningless for amounts."
        )


def book_warnings(ledger: Ledger, book: Book, rehearsal: Book) -> Iterator[str]:
    yield from book.repairs
    for repair in rehearsal.repairs:
        if repair not in book.repairs:
            yield f"In the rehearsal on {ledger.panel.periods[-2]}, {repair}"
    if book.floored:
        yield f"The risk profile of {counted(book.floored, 'customer')} is raised to its floor."
    if book.gamma_instead:
        yield (
            f"The Taylor expansion gives {counted(book.gamma_instead, 'customer')} a chance of a "
            "claim of 0 or less; the gamma form is used for them."
        )
    certain = book.probability > MAX_CLAIM_PROBABILITY
    if certain.any():
        yield (
            f"No add-on is offered to {counted(int(certain.sum()), 'customer')} whose chance of a "
            f"claim is above {MAX_CLAIM_PROBABILITY:.1%}. They pay the plain premium."
        )
    if unpaid := int(np.count_nonzero(~book.contract.offered & ~certain)):
        yield (
            f"No add-on is offered to {counted(unpaid, 'customer')} for whom the loading leaves "
            "no dividend. They pay the plain premium."
        )


def evidence_warnings(ledger: Ledger, book: Book, facts: BookFacts) -> Iterator[str]:
    claimants = int(np.count_nonzero(book.claims))
    if claimants < FEW_CLAIMANTS:
        yield (
            f"Only {counted(claimants, 'customer')} claimed in the test period, too few for the "
            "SSEs and their intervals to be trusted."
        )
    elif facts.largest_error_share > DOMINANT_SHARE:
        largest = ledger.panel.ids[int(book.customer[np.abs(book.error).argmax()])]
        yield (
            f"Customer {largest} alone makes {facts.largest_error_share:.0%} of the regression's "
            "SSE. The comparison rests on a few large risks, and its intervals are rough."
        )


def wealth_warnings(ledger: Ledger, markets: Sequence[Markets]) -> Iterator[str]:
    if ledger.has_wealth and not markets:
        yield "The wealth column is not used: the scenarios need --claim-cost."
    short = []
    for each in markets:
        if each.unknown:
            yield f"No wealth is given for {counted(each.unknown, 'customer')}; they do not buy."
        if poor := int(np.count_nonzero(each.test.spare == 0)) - each.unknown:
            at = "in the column" if each.wealth is None else f"at {each.wealth:,.10g}"
            short.append(f"{poor:,} {at}")
    if short:
        yield f"Customers whose wealth does not exceed their premium do not buy: {listed(short)}."
