"""Excel workbooks, read as the text of their cells."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from credsell_cli.core.errors import DataError, counted, first_line, listed, require
from credsell_cli.core.options import as_list
from credsell_cli.tables.ledgers import ADDITIVE
from credsell_cli.tables.options import ReadOptions
from credsell_cli.tables.reading import layout
from credsell_cli.tables.reading.layout import SAMPLE_ROWS, Recognise, Row
from credsell_cli.tables.reading.part import ColumnFault, Expect, RawPiece, SourcePart, Task
from credsell_cli.tables.reading.sheet_xml import SheetMarkup, sheet_markup


def sheets(path: Path, options: ReadOptions, recognise: Recognise) -> Iterator["Sheet"]:
    """The sheets named, or else the only one that has the columns sought."""
    fastexcel = require("fastexcel", extra="excel", purpose=f"Reading {path}")
    try:
        book = _Workbook(path, fastexcel.read_excel(path))
        named: list[object] = as_list(options.sheet)
        titles = list(dict.fromkeys(map(book.named, named)))
        titles, warnings = (titles, []) if titles else book.likeliest(recognise)
        header: Row = []
        for title in titles:
            name = f"{path}, sheet '{title}'" if len(titles) > 1 else str(path)
            sheet = Sheet(name, *book.cells(title), recognise, header)
            sheet.warnings += warnings
            header = sheet.sample.columns
            yield sheet
    except fastexcel.FastExcelError as error:
        raise DataError(
            f"{path}: could not be read as a workbook ({first_line(error)}).\n"
            "It may be truncated or have a password: save it again, or as CSV."
        ) from error


class Sheet(SourcePart):
    """One sheet, whose `cells` are named by their columns' places from 0.

    A sheet without a header of its own continues the one before, which had the `earlier` header.
    """

    textual = True

    def __init__(
        self,
        name: str,
        cells: pl.DataFrame,
        markup: SheetMarkup,
        recognise: Recognise,
        earlier: Row,
    ) -> None:
        super().__init__(name)
        top = _rows(cells.head(layout.HEADER_SEARCH_ROWS))
        place = layout.header_place(top, recognise)
        used = [c.name for c in cells[place:] if c.count() or int(c.name) in markup.uncalculated]
        if len(earlier) == len(used) and not any(map(recognise, top)):
            header, start = earlier, 0
            self.warnings.append(f"{name}: no header, so read with that of the sheet before.")
        else:
            header, start = _rows(cells[place, used])[0], place + 1
            self.warnings += layout.title_warnings(name, top[:place])
            self.tall_header = layout.is_tall(top, place, recognise)
        self.first = start + 1
        names = dict(zip(used, layout.column_names(name, header), strict=True))
        body = cells[start:, used]
        body.columns = list(names.values())
        self._keep_data(body)
        data = set((self._offsets + start).to_list()) if markup != SheetMarkup() else set()
        for column, own in names.items():
            self._apply(markup, int(column), own, data)
        self.sample = self._body.head(SAMPLE_ROWS)

    def pieces(self, wanted: Mapping[str, Expect]) -> Iterator[Task]:
        frame = pl.DataFrame([self._body.get_column(name) for name in wanted])
        yield partial(RawPiece, frame, frame.height, self._offsets)

    def _keep_data(self, body: pl.DataFrame) -> None:
        """Leave out blank rows and a totals row."""
        has_text = pl.any_horizontal(pl.all().str.strip_chars().fill_null("") != "")
        offsets = body.select(has_text).to_series().arg_true()
        ending: list[Row] = [[], [], *_rows(body[offsets.tail(2)])]
        if warning := layout.footer_warning(self.name, ending[-1], ending[-2]):
            self.warnings.append(warning)
        self._offsets = offsets[:-1] if warning else offsets
        self._body = body[self._offsets] if len(self._offsets) else body.clear()

    def _apply(self, markup: SheetMarkup, place: int, name: str, data: set[int]) -> None:
        """Fill a column's merged cells, and note its faults in the rows of `data`."""
        if rows := sorted(data.intersection(markup.uncalculated.get(place, ()))):
            problem = (
                f"{counted(len(rows), 'formula was', 'formulas were')} never calculated, such as "
                f"that in row {rows[0] + 1}.\nOpen the workbook in Excel, and save it again."
            )
            self.faults.append(ColumnFault(name, problem, lambda role: True))
        if rows := sorted(data.intersection(markup.rounded.get(place, ()))):
            problem = (
                f"ids such as that in row {rows[0] + 1} are stored as numbers, of which a "
                "spreadsheet keeps 15 digits, so different ones may look alike.\n"
                "Export the ids as text."
            )
            self.faults.append(ColumnFault(name, problem, lambda role: role.kind == "id"))
        if merged := [rows for rows in markup.merged.get(place, ()) if rows.start in data]:
            problem = (
                f"merged cells, such as that in row {merged[0].start + 1}, could hold each row's "
                "value or their total.\nUnmerge them, and give each row its own."
            )
            self.faults.append(ColumnFault(name, problem, lambda role: role.name in ADDITIVE))
            self._fill(name, merged)

    def _fill(self, name: str, merged: Sequence[range]) -> None:
        """Give each row the value of the last merged cell that starts above it, if it is in it."""
        merged = sorted(merged, key=lambda rows: rows.start)
        starts, stops = pl.Series([r.start for r in merged]), pl.Series([r.stop for r in merged])
        rows = self._offsets.cast(pl.Int64) + self.first - 1
        above = (starts.search_sorted(rows, "right").cast(pl.Int64) - 1).clip(0)
        inside = (starts.gather(above) <= rows) & (rows < stops.gather(above))
        tops = rows.search_sorted(starts.gather(above).zip_with(inside, rows))
        self._body = self._body.with_columns(self._body.get_column(name).gather(tops))


class _Workbook:
    """A workbook's sheets, each loaded only once its markup shows that it will fit in memory."""

    def __init__(self, path: Path, book: Any) -> None:
        self._path, self._book = path, book
        self._markups: dict[str, SheetMarkup] = {}

    def named(self, sheet: object) -> str:
        titles = self._book.sheet_names
        choices = {str(number): title for number, title in enumerate(titles, 1)}
        choices |= {title.strip().casefold(): title for title in titles}
        if (title := choices.get(str(sheet).strip().casefold())) is None:
            raise DataError(
                f"{self._path}: no sheet '{sheet}'. Its sheets are {listed(titles, 20)}.\n"
                "Give --sheet one of these names, or a number from 1."
            )
        return title

    def likeliest(self, recognise: Recognise) -> tuple[list[str], list[str]]:
        """The visible sheet with the most of the columns sought, and a warning on the others."""
        titles = self._book.sheet_names
        if len(titles) == 1:
            return titles, []
        known, filled = {}, []
        for title in titles:
            self._markup(title)
            sheet = _load(self._book, title, "string", n_rows=layout.HEADER_SEARCH_ROWS)
            if top := _rows(sheet.to_polars()):
                filled.append(title)
                if sheet.visible == "visible":
                    known[title] = max(map(recognise, top))
        best = [title for title, count in known.items() if count == max(known.values())]
        if len(best) > 1:
            raise DataError(
                f"{self._path}: the table could be on the sheets {listed(best, 20)}.\n"
                "Choose with --sheet, which you can repeat to read several as one table."
            )
        chosen = (best or titles)[0]
        unread = [repr(title) for title in filled if title != chosen]
        warning = (
            f"{self._path}: read the sheet {chosen!r}, and not {listed(unread, 20)}. "
            "Name each sheet that holds the table with --sheet."
        )
        return [chosen], [warning] if unread else []

    def cells(self, title: str) -> tuple[pl.DataFrame, SheetMarkup]:
        markup = self._markup(title)
        cells = _cells(self._book, title)
        if not any(map(layout.filled, _rows(cells.head(layout.HEADER_SEARCH_ROWS)))):
            raise DataError(
                f"{self._path}: the sheet '{title}' is empty.\nChoose another with --sheet."
            )
        return cells, markup

    def _markup(self, title: str) -> SheetMarkup:
        if title not in self._markups:
            self._markups[title] = sheet_markup(self._path, title)
        if cell := self._markups[title].stray:
            raise DataError(
                f"{self._path}: the sheet '{title}' has a stray value in cell {cell}, far from the "
                "others, and is too large to load.\nDelete that cell, or save the table as CSV."
            )
        return self._markups[title]


def _load(book: Any, title: str, dtype: str, **settings: int) -> Any:
    return book.load_sheet(title, header_row=None, skip_rows=0, dtypes=dtype, **settings)


def _cells(book: Any, title: str) -> pl.DataFrame:
    """A sheet from its first row, as text. Numbers keep every digit, and errors stay visible."""
    sheet = _load(book, title, "string")
    if not sheet.width:
        return pl.DataFrame()
    batch, errors = sheet.to_arrow_with_errors()
    numbers = _load(book, title, "float").to_polars()
    columns = []
    for text, number, own in zip(pl.DataFrame(batch), numbers, sheet.selected_columns, strict=True):
        rounded = (text.cast(pl.Float64, strict=False) != number).fill_null(False)
        columns.append(
            number.cast(pl.String).zip_with(rounded, text).alias(str(own.absolute_index))
        )
    failed: dict[int, list[int]] = {}
    for error in errors.errors if errors else ():
        if "Error(NA)" not in error.detail:
            failed.setdefault(error.offset_position[1], []).append(error.offset_position[0])
    for place, rows in failed.items():
        columns[place] = columns[place].scatter(sorted(rows), "#ERROR!")
    return pl.DataFrame(columns)


def _rows(cells: pl.DataFrame) -> list[Row]:
    return [[cell or "" for cell in row] for row in cells.iter_rows()]
