"""Build a panel from dated policies and a list of claims or payments."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property, partial, reduce
from operator import add
from typing import Any

import numpy as np
import polars as pl

from credsell_cli.core.errors import DataError, UsageError, listed
from credsell_cli.core.options import as_list
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.engine.pieces import Piece, Store, lazy_chunks
from credsell_cli.engine.shards import Shard
from credsell_cli.engine.sorting import Order
from credsell_cli.engine.workspace import Workspace
from credsell_cli.panel.spells import parse_day
from credsell_cli.prepare.dated.claims import matched_claims
from credsell_cli.prepare.dated.findings import PanelFindings
from credsell_cli.prepare.dated.inputs import DatedBook, ProductNames, read_dated_book
from credsell_cli.prepare.dated.periods import Calendar
from credsell_cli.prepare.dated.reconciliation import (
    REASONS,
    Account,
    Experience,
    Reconciliation,
)
from credsell_cli.prepare.dated.rows import (
    PanelRows,
    claim_rows,
    in_money,
    output_names,
    period_spans,
    with_claims,
)
from credsell_cli.prepare.dated.terms import earned_terms, term_order
from credsell_cli.prepare.options import BuildOptions, PeriodLength
from credsell_cli.tables.documents import plain
from credsell_cli.tables.options import DEFAULT_READ, ReadOptions
from credsell_cli.tables.table import Source

_MONTHS = Calendar("month")


@dataclass(frozen=True)
class BuiltPanel:
    """A panel, and the accounts that reconcile it to its inputs.

    `lazy_table` and `lazy_claims` make their rows as they are written. `by_period` and `by_month`
    hold each product's totals; the second is None if the claims have no dates.
    """

    lazy_table: pl.LazyFrame
    lazy_claims: pl.LazyFrame
    rows: int
    policy_account: Account
    claim_account: Account
    nil_claims: int | None
    by_period: pl.DataFrame
    by_month: pl.DataFrame | None
    matched_on: str
    options: BuildOptions
    sharded: bool
    warnings: tuple[str, ...]

    @cached_property
    def table(self) -> Any:
        """The panel. It is lazy only if the job ran in shards, and then lasts as they do."""
        return self.lazy_table if self.sharded else self.lazy_table.collect()

    @cached_property
    def claims(self) -> Any:
        """A row for each claim in the panel, with its customer, period and product."""
        return self.lazy_claims if self.sharded else self.lazy_claims.collect()

    @property
    def has_amounts(self) -> bool:
        return self.nil_claims is not None

    def facts(self) -> dict[str, Any]:
        options, amount = self.options, ["amount"] * self.has_amounts
        days = {"as_of": options.as_of, "since": options.since, "last_day": options.last_day}
        facts = {
            "rows": self.rows,
            "period": options.period,
            **{name: day and str(day) for name, day in days.items()},
            "matched_on": self.matched_on,
            "policies": self.policy_account.facts("rows", "years"),
            "claims": self.claim_account.facts("rows", "claims", *amount),
            "nil_claims": self.nil_claims,
            "by_period": self.by_period.to_dicts(),
            "by_month": None if self.by_month is None else self.by_month.to_dicts(),
        }
        return plain(facts)


def build_panel(
    policies: Source,
    claims: Source,
    *,
    as_of: date | str | None = None,
    since: date | str | None = None,
    reporting_lag: int = BuildOptions.reporting_lag,
    period: PeriodLength = BuildOptions.period,
    year_start: str = BuildOptions.year_start,
    end_exclusive: bool = False,
    rename: Mapping[str, str] | None = None,
    products: str | Sequence[str] | None = None,
    drop_nil: bool = False,
    keep_overlaps: bool = False,
    read: ReadOptions = DEFAULT_READ,
    workspace: Workspace | None = None,
    progress: Progress = no_progress,
) -> BuiltPanel:
    """Earn each policy's exposure by period, and count its claims there.

    Parameters
    ----------
    policies
        A file or frame with `customer_id`, `product`, and `start_date` and `end_date` or a year as
        `period`. It may have `policy_id`, `cancel_date`, `household_id` and rating factors.
    claims
        A file or frame with `claim_date`, and `policy_id` or else `customer_id` and `product`. It
        may have `claim_id`, `amount` and `event_id`.
    as_of, since
        The last and the first day observed, as dates or as text such as "2024-12-31". `as_of` is
        required if any end is open.
    reporting_lag
        Leave out so many days up to `as_of`, whose claims are not all in.
    period, year_start
        "year", "quarter" or "month", and the month and day on which a year starts.
    end_exclusive
        An end or cancellation date is the first day without cover, not the last with it.
    rename
        New names for products of either table, by their old names.
    products
        Keep only these products, by their new names.
    drop_nil
        Leave out the claims on which nothing was paid, net of recoveries.
    keep_overlaps
        Count all the rows of a policy that are in force on a day, as in a fleet.
    read, workspace, progress
        How to read both tables, room for a book that is too large for memory, and a function that
        is told of each step.

    Returns
    -------
    BuiltPanel
        `table` is the panel, for `fit_tariff` or `fit_params`. `claims` lists the claims in it,
        for `count_events`. `facts()` reconciles both to the inputs.

    Examples
    --------
    >>> built = credsell.build_panel(
    ...     "sample_data/simulated_book_policies.csv",
    ...     "sample_data/simulated_book_claims.csv",
    ...     as_of="2024-12-31",
    ... )
    >>> built.table.columns[:6]
    ['customer_id', 'period', 'product', 'exposure', 'claims', 'amount']
    """
    options = BuildOptions(
        as_of=parse_day(as_of),
        since=parse_day(since, "--since"),
        reporting_lag=reporting_lag,
        period=period,
        year_start=year_start,
        end_exclusive=end_exclusive,
        rename=dict(rename or {}),
        products=as_list(products),
        drop_nil=drop_nil,
        keep_overlaps=keep_overlaps,
    )
    workspace = workspace or Workspace()
    progress("Building", 0, 2)
    book = read_dated_book(policies, claims, options, read, workspace)
    if drop_nil and "amount" not in book.claims.names:
        raise UsageError("--drop-nil needs the claims' amounts. Give --column amount=NAME.")
    progress("Building", 1, 2)
    calendar = Calendar(options.period, *options.month_and_day)
    task = partial(_build_shard, book.key, book.products, options, calendar, workspace.store)
    terms, matched, accounts = zip(*workspace.map("Matching", task, book.shards), strict=True)
    for cut in (cut for pair in book.shards for shard in pair for cut in shard.cuts):
        cut.discard()
    book, totals = replace(book, shards=[]), reduce(add, accounts)
    _check_cover(book, totals)
    findings = PanelFindings(book, totals, options)
    dropped = findings.uncovered_claims(read.drop_invalid)

    has_amounts = "amount" in book.claims.names
    by_period = _table(totals.by_period, book, calendar)
    by_month = _table(totals.by_month, book, _MONTHS) if "claim_date" in book.claims.names else None
    rows = PanelRows(
        calendar,
        book.products.names[: book.products.known] if "product" in book.policies.names else (),
        {**book.claims.id_types, **book.policies.id_types},
        has_amounts,
        by_month is not None,
    )
    no_terms, no_claims = (pieces[0].cut(0, 0).load() for pieces in (terms, matched))
    order = Order((*term_order(no_terms.schema), "place"))
    sorted_terms, sorted_claims = (
        pieces if len(pieces) == 1 else workspace.sort(pieces, order) for pieces in (terms, matched)
    )
    return BuiltPanel(
        lazy_table=lazy_chunks(partial(rows.panel, sorted_terms), rows.of_terms(no_terms).schema),
        lazy_claims=lazy_chunks(
            partial(rows.claims, sorted_claims), rows.of_claims(no_claims).schema
        ),
        rows=totals.panel_rows,
        policy_account=totals.policies.with_invalid(sum(f.rows for f in book.policies.dropped)),
        claim_account=totals.claims.with_invalid(sum(f.rows for f in book.claims.dropped)),
        nil_claims=totals.count("nil") if has_amounts else None,
        by_period=by_period,
        by_month=by_month,
        matched_on=book.key,
        options=options,
        sharded=workspace.sharded,
        warnings=(
            *workspace.warnings,
            *book.policies.warnings,
            *book.claims.warnings,
            *dropped,
            *findings.warnings(by_period if by_month is None else by_month),
            *_renamed(book, no_terms.schema),
        ),
    )


def _build_shard(
    key: str,
    products: ProductNames,
    options: BuildOptions,
    calendar: Calendar,
    store: Store,
    shard: tuple[Shard, Shard],
) -> tuple[Piece, Piece, Reconciliation]:
    """A shard's terms with their claims, its claims by themselves, and its figures.

    The column `place` keeps tied rows in their order when the shards are merged.
    """
    terms = earned_terms(shard[0].load(), key, products, options, calendar)
    matched = matched_claims(shard[1].load(), terms, key, products, options)
    claims = matched.frame.with_columns(period=calendar.period_of(matched.frame["day"].to_numpy()))
    covered = with_claims(terms.frame, claims).with_row_index("place")
    listing = claim_rows(terms.frame, claims).with_row_index("place")
    totals = Reconciliation(
        terms.account,
        matched.account,
        terms.seen | matched.seen,
        _experience(covered, listing, products.known, calendar),
        _experience(covered, listing, products.known, _MONTHS),
        int(period_spans(covered, calendar)[1].sum()),
    )
    return store.keep(covered), store.keep(listing), totals


def _experience(
    terms: pl.DataFrame, claims: pl.DataFrame, products: int, periods: Calendar
) -> Experience:
    size = len(periods.year_days)
    days = np.zeros((products, size))
    cover = terms.select(pl.col("line", "start", "stop"), *["exposure"] * ("exposure" in terms))
    for (line,), own in cover.partition_by("line", as_dict=True).items():
        weights = own["exposure"].to_numpy() if "exposure" in own else None
        days[line] = periods.days_covered(own["start"].to_numpy(), own["stop"].to_numpy(), weights)
    cell = claims["line"].to_numpy() * size + periods.period_of(claims["day"].to_numpy())
    counts, amounts = (
        np.bincount(cell, weights, products * size).reshape(products, size).astype(np.float64)
        for weights in (None, claims["amount"].cast(pl.Float64).to_numpy())
    )
    return Experience(days, counts, amounts)


def _table(experience: Experience, book: DatedBook, calendar: Calendar) -> pl.DataFrame:
    table = experience.table(book.products.names, calendar.labels, calendar.year_days)
    if "product" not in book.policies.names:
        table = table.with_columns(product=pl.lit(None, pl.String))
    if "amount" not in book.claims.names:
        return table.drop("amount")
    return table.with_columns(in_money(table["amount"]))


def _check_cover(book: DatedBook, totals: Reconciliation) -> None:
    if totals.policies.kept.rows:
        return
    aside = [REASONS[reason] for reason, each in totals.policies.set_aside.items() if each.rows]
    why = f"Every row was set aside: {listed(aside)}." if aside else "Give a row for each term."
    raise DataError(f"{book.policies.source}: no cover.\n{why}")


def _renamed(book: DatedBook, terms: pl.Schema) -> list[str]:
    changes = [f"'{own}' as '{new}'" for own, new in output_names(terms).items() if own != new]
    warning = (
        f"{book.policies.source}: copied {listed(changes)}, so that a figure for a whole term is "
        "not taken for the panel's own."
    )
    return [warning] if changes else []
