"""What `build-panel` has to say about a book: why claims have no cover, and its warnings."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby

import polars as pl

from credsell_cli.core.errors import DataError, counted, listed
from credsell_cli.prepare.dated.claims import UNCOVERED
from credsell_cli.prepare.dated.inputs import DatedBook
from credsell_cli.prepare.dated.reconciliation import Reconciliation
from credsell_cli.prepare.names import renaming_advice
from credsell_cli.prepare.options import BuildOptions
from credsell_cli.tables.batches import Survey
from credsell_cli.tables.origin import Origin

_SURE_CLAIMS = 10
"""Chance gives no claim at all, where so many are expected, once in 22,000 times."""
_FEW_RENEWALS = 0.02
_MOST_GAPS = 3
_CANCELLATION = r"(date(of)?)?cancel+(ation|ed)?(date|dt|on|at)|date(of)?cancel+(ation|ed)?"
_CLAIM_COUNT = r"(n|nb|num|numberof)?claims|claims?count|count"


class PanelFindings:
    """Puts a book's reconciliation into words."""

    def __init__(self, book: DatedBook, totals: Reconciliation, options: BuildOptions) -> None:
        self._book, self._totals, self._options = book, totals, options
        self._holder = book.key.removesuffix("_id")

    def uncovered_claims(self, drop: bool) -> list[str]:
        """Raise if any claim has no cover or, if such claims are to be dropped, warn of them."""
        totals, source = self._totals, self._book.claims.source
        causes = [cause for cause in UNCOVERED if totals.count(cause)]
        if not causes:
            return []
        lost, kept = sum(map(totals.count, causes)), totals.claims.kept.claims
        years = totals.policies.kept.years
        effect = f"the claim frequency from {(lost + kept) / years:.4f} to {kept / years:.4f}"
        lines = [f"{self._claims(cause, self._problem(cause))}." for cause in causes]
        if drop:
            dropped = [f"Dropped: {source}: {line}" for line in lines]
            return [*dropped, f"Dropping claims without cover lowered {effect}."]
        lines = [f"- {line} {self._advice(c)}" for line, c in zip(lines, causes, strict=True)]
        if not any(map(totals.count, ("unknown_product", "unclear_product", "near_ids"))) and kept:
            lines.append(
                f"If they are strays, --drop-invalid leaves them out, which lowers {effect}."
            )
        heading = f"{source}: no cover for {lost:,} of {counted(lost + kept, 'claim')}."
        raise DataError("\n".join([heading, *lines]))

    def _problem(self, cause: str) -> str:
        holder = self._holder
        return {
            "unknown_policy": f"of an unknown {holder}",
            "unknown_product": f"on an unknown product ({listed(self._unknown_products())})",
            "unclear_product": f"with no product, whose {holder} does not have just one",
            "product_not_held": f"on a product that the {holder} does not have",
            "outside_term": "dated outside the term",
        }[cause]

    def _advice(self, cause: str) -> str:
        if cause == "unknown_product":
            products = self._book.products
            advice = renaming_advice(self._unknown_products()[0], products.names[: products.known])
            return f"{advice} Or choose products with --product."
        if cause == "unknown_policy" and (near := self._totals.seen.get("near_ids")):
            return (
                f"Some ids differ only by leading zeros, case or .0, such as {near.example}; "
                "--loose-ids joins them."
            )
        return {
            "unclear_product": "Name the claims' product with --column product=NAME.",
            "product_not_held": "Check the products of both files.",
            "outside_term": "Check that every term is there, and both files' dates.",
        }.get(cause, f"Check that {self._book.policies.source} holds the whole book.")

    def _unknown_products(self) -> list[str]:
        names = enumerate(self._book.products.names)
        return [name for line, name in names if self._totals.count(f"product {line}")]

    def warnings(self, experience: pl.DataFrame) -> list[str]:
        """`experience` is by month, or by year if the claims have no dates."""
        book = self._book
        return [
            *(f"{book.policies.source}: {line}" for line in self._of_policies()),
            *(f"{book.claims.source}: {line}" for line in self._of_claims()),
            *(f"{book.claims.source}: {line}" for line in _gaps(experience)),
        ]

    def _of_policies(self) -> Iterator[str]:
        count = self._totals.count
        same_day, next_day = count("same_day"), count("next_day")
        if self._options.end_exclusive:
            if next_day > same_day:
                yield (
                    f"{self._rows('next_day', 'starting a day after the last term ended')}. "
                    "With --end-exclusive each loses a day; the end dates look inclusive."
                )
        elif same_day > _FEW_RENEWALS * next_day:
            yield (
                f"{self._rows('same_day', 'starting on the day that the last term ends')}. "
                "If an end date is the first day without cover, give --end-exclusive."
            )
        elif count("anniversary") > count("closed") / 2 and not next_day:
            yield (
                f"{self._rows('anniversary', 'running for whole months and one day')}. "
                "If an end date is the first day without cover, give --end-exclusive."
            )
        if count("overlap"):
            yield (
                f"{self._rows('overlap', 'overlapping or repeating another term of the policy')}. "
                "Each day is counted once. If such rows are different risks, give --keep-overlaps."
            )
        if count("repeat"):
            yield (
                f"{self._rows('repeat', 'repeating another in every column')}. Each is counted, "
                "as two cars would be. Remove any that are there by mistake."
            )
        if count("void"):
            yield f"{self._rows('void', 'cancelled before the start')}. Such a row has no cover."
        if count("part_year"):
            yield (
                f"{self._rows('part_year', 'whose year is cut short')}. Its exposure is cut in "
                "proportion, which is too much if it was only earned up to that day."
            )
        if "cancel_date" not in self._book.policies.names:
            for name in _named_like(_CANCELLATION, self._book.headers[0], self._book.policies):
                yield (
                    f"column '{name}' does not end any cover. If it holds the day of "
                    f"cancellation, give --column 'cancel_date={name}'."
                )
        products = self._book.products
        if products.merged:
            yield (
                f"--rename gives several products the name {listed(products.merged)}. "
                "Their rows are all counted, unless they have the same policy_id."
            )

    def _of_claims(self) -> Iterator[str]:
        has = self._book.claims.names
        remarks = {
            "several_terms": (
                f"with several of the {self._holder}'s rows in force",
                f"Each went to one of them. The {self._holder}'s totals are right, but a tariff on "
                "factors that differ between those rows is not. Dates in both tables, and a "
                "policy_id for each risk, would settle this.",
            ),
            "other_customer": (
                "naming a customer whom the policy did not cover on that date",
                "Each went to the policy's own customer. Check that both files use the same ids.",
            ),
            "several_dates": ("whose rows have different dates", "Each is put on its earliest."),
            "same_date": (
                f"with the {self._holder}, product and date of another",
                "Each is counted. If they are payments of one claim, give --column claim_id=NAME.",
            ),
            "negative": (
                "with more recovered than paid",
                "Each is counted, with its negative amount; --drop-nil leaves them out.",
            ),
            "cut_year": (
                "in a year that is cut short",
                "Without dates all are kept, so that year's frequency may be too high.",
            ),
        }
        for name, (problem, advice) in remarks.items():
            if self._totals.count(name):
                yield f"{self._claims(name, problem)}. {advice}"
        for name in _named_like(_CLAIM_COUNT, self._book.headers[1], self._book.claims):
            yield (
                f"column '{name}' is not used: a row is one claim or payment, even where that "
                "column holds 0. List each claim on a row of its own."
            )
        if "product" in has and "product" not in self._book.policies.names:
            yield f"column '{has['product']}' is not used, since the policies have no product."

    def _rows(self, name: str, problem: str) -> str:
        seen = self._totals.seen[name]
        return f"{counted(seen.count, 'row')} {problem}, such as {seen.example}"

    def _claims(self, name: str, problem: str) -> str:
        seen, claims = self._totals.seen[name], self._book.claims
        place = Origin(tuple(claims.spans)).place(seen.row, self._book.key)
        file = "" if place.file in (None, claims.source) else f" of {place.file}"
        where = f"{place.position}{file} ({seen.example})"
        return f"{counted(seen.count, 'claim')} {problem}, such as {where}"


def _named_like(pattern: str, header: Sequence[str], table: Survey) -> list[str]:
    """The columns without a role whose names suggest that they should change the result."""
    unused = (name for name in header if name not in table.names.values())
    return [name for name in unused if re.fullmatch(pattern, re.sub("[^a-z]", "", name.lower()))]


def _gaps(experience: pl.DataFrame) -> list[str]:
    """Stretches of cover with no claims where some were all but sure: of the book, or a product."""
    rate = (pl.col("claims").sum() / pl.col("exposure").sum()).over("product")
    rows = experience.with_columns(usual=rate * pl.col("exposure"))
    book = rows.group_by("period", maintain_order=True).agg(pl.col("claims", "usual").sum())
    if not book["claims"].sum():
        return ["no claim lies in the time that the panel covers."]
    found = list(_empty_runs(book, ""))
    if not found and rows["product"].n_unique() > 1:
        for (product,), own in rows.sort("product", maintain_order=True).group_by(
            "product", maintain_order=True
        ):
            found += _empty_runs(own, f"{product} ")
    more = len(found) - _MOST_GAPS
    return found[:_MOST_GAPS] + [f"{counted(more, 'more such gap')} in the claims."] * (more > 0)


def _empty_runs(rows: pl.DataFrame, product: str) -> Iterator[str]:
    cells = rows.select("period", "claims", "usual").rows()
    for has_claims, group in groupby(cells, lambda cell: cell[1] > 0):
        run = list(group)
        usual = sum(cell[2] for cell in run)
        if has_claims or usual < _SURE_CLAIMS:
            continue
        when = f"in {run[0][0]}" if len(run) == 1 else f"from {run[0][0]} to {run[-1][0]}"
        advice = "Check that the list is whole."
        if run[-1] == cells[-1]:
            advice = "End the cover where the list ends, with --as-of or --reporting-lag."
        elif run[0] == cells[0]:
            advice = "Start the cover where the list starts, with --since."
        yield f"no {product}claims {when}, where about {usual:,.0f} would be usual. {advice}"
