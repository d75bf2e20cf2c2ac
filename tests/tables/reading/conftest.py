import polars as pl
import pytest

from credsell_cli.tables.options import ReadOptions, Role
from credsell_cli.tables.read import read_table
from credsell_cli.tables.reading import delimited, stream, typed

PANEL = [
    Role("customer_id", "id"),
    Role("period", "period"),
    Role("product", "label"),
    Role("claims", "number"),
    Role("expected", "number"),
]


@pytest.fixture
def panel_roles():
    return PANEL


@pytest.fixture
def save(tmp_path):
    """Write text, bytes or a frame (as Parquet), and return the path."""

    def write(content, name="book.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, pl.DataFrame):
            content.write_parquet(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(save):
    """Read the content of a file, as a panel unless other roles are given."""

    def run(content, roles=PANEL, keep=False, **options):
        return read_table(save(content), roles, ReadOptions(**options), keep=keep)

    return run


@pytest.fixture
def column(read):
    """Read cells as one column of some kind, beside a column of row numbers."""

    def run(kind, cells, separator=";", name="x", **options):
        rows = [f"n{separator}{name}", *(f"{n}{separator}{cell}" for n, cell in enumerate(cells))]
        return read("\n".join(rows) + "\n", [Role(name, kind)], **options).frame[name]

    return run


@pytest.fixture
def small_pieces(monkeypatch):
    """Make a file of a few kilobytes take many pieces, as a large one does."""
    monkeypatch.setattr(stream, "BLOCK_BYTES", 512)
    monkeypatch.setattr(delimited, "_HEAD_BYTES", 256)
    monkeypatch.setattr(typed, "PIECE_ROWS", 40)
