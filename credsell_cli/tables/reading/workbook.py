"""Excel workbooks, read as the text of their cells."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from credsell_cli.core.errors import DataError, listed, require
from credsell_cli.tables.reading import layout
from credsell_cli.tables.reading.layout import (
    SAMPLE_ROWS,
    Expect,
    RawPiece,
    Recognise,
    Row,
    SourcePart,
    Task,
)


class Sheet(SourcePart):
    """One sheet: the one named, or else the only one that has the columns sought."""

    textual = True

    def __init__(self, path: Path, sheet: str | None, recognise: Recognise) -> None:
        super().__init__(str(path))
        fastexcel = require("fastexcel", extra="excel", purpose=f"Reading {path}")
        try:
            book = fastexcel.read_excel(path)
            title = self._named(book, sheet) if sheet else self._likeliest(book, recognise)
            cells = _cells(book, title)
        except fastexcel.FastExcelError as error:
            reason = str(error).partition("\n")[0]
            raise DataError(
                f"{path}: could not be read as a workbook ({reason}).\n"
                "It may be truncated or have a password: save it again, or as CSV."
            ) from error
        top = _rows(cells.head(layout.HEADER_SEARCH_ROWS))
        if not any(map(layout.filled, top)):
            raise DataError(f"{path}: the sheet '{title}' is empty.\nChoose another with --sheet.")
        place = layout.header_place(top, recognise)
        self.warnings += layout.title_warnings(self.name, top[:place])
        self.first = place + 2
        used = [column.name for column in cells[place:] if column.count()]
        header = _rows(cells[place, used])[0]
        body = cells[place + 1 :, used]
        body.columns = layout.column_names(self.name, header)
        self._keep_data(body)

    def pieces(self, wanted: Mapping[str, Expect]) -> Iterator[Task]:
        frame = pl.DataFrame(self._body.get_column(name) for name in wanted)
        yield partial(RawPiece, frame, frame.height, self._offsets)

    def _keep_data(self, body: pl.DataFrame) -> None:
        """Leave out blank rows and a totals row."""
        has_text = pl.any_horizontal(pl.all().str.strip_chars().fill_null("") != "")
        offsets = body.select(has_text).to_series().arg_true()
        ending: list[Row] = [[], [], *_rows(body[offsets.tail(2)])]
        skip, warnings = layout.judge_last_row(self.name, ending[-1], ending[-2])
        self.warnings += warnings
        self._offsets = offsets[:-1] if skip else offsets
        self._body = body[self._offsets] if len(self._offsets) else body.clear()
        self.sample = self._body.head(SAMPLE_ROWS)

    def _named(self, book: Any, sheet: str) -> str:
        titles = book.sheet_names
        choices = {str(number): title for number, title in enumerate(titles, 1)}
        choices |= {title.strip().casefold(): title for title in titles}
        if (title := choices.get(str(sheet).strip().casefold())) is None:
            raise DataError(
                f"{self.name}: no sheet '{sheet}'. Its sheets are {listed(titles, 20)}.\n"
                "Give --sheet one of these names, or a number from 1."
            )
        return title

    def _likeliest(self, book: Any, recognise: Recognise) -> str:
        if len(book.sheet_names) == 1:
            return book.sheet_names[0]
        known = {}
        for title in book.sheet_names:
            sheet = _load(book, title, "string", n_rows=layout.HEADER_SEARCH_ROWS)
            if sheet.visible == "visible" and (top := _rows(sheet.to_polars())):
                known[title] = max(map(recognise, top))
        best = [title for title, count in known.items() if count == max(known.values())]
        if len(best) > 1:
            raise DataError(
                f"{self.name}: the table could be on the sheets {listed(best, 20)}.\n"
                "Choose one with --sheet."
            )
        return (best or book.sheet_names)[0]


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
    for text, number in zip(pl.DataFrame(batch), numbers, strict=True):
        rounded = (text.cast(pl.Float64, strict=False) != number).fill_null(False)
        columns.append(number.cast(pl.String).zip_with(rounded, text).alias(text.name))
    failed: dict[int, list[int]] = {}
    for error in errors.errors if errors else ():
        if "Error(NA)" not in error.detail:
            failed.setdefault(error.offset_position[1], []).append(error.offset_position[0])
    for place, rows in failed.items():
        columns[place] = columns[place].scatter(sorted(rows), "#ERROR!")
    return pl.DataFrame(columns)


def _rows(cells: pl.DataFrame) -> list[Row]:
    return [[cell or "" for cell in row] for row in cells.iter_rows()]
