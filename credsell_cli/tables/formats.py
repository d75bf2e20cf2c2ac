"""Which format a file has: by the ending of its name, and for other names by its first bytes."""

import re
from pathlib import Path
from typing import Literal

Format = Literal[
    "text", "parquet", "arrow", "workbook", "sas", "xport", "stata", "spss", "zip", "query", "delta"
]

START_BYTES = 512
GZIP_START = b"\x1f\x8b"
SQLITE_START = b"SQLite format 3\0"
_ENDINGS: dict[Format, tuple[str, ...]] = {
    "text": (".csv", ".tsv", ".csv.gz", ".tsv.gz"),
    "parquet": (".parquet",),
    "arrow": (".arrow", ".arrows", ".feather", ".ipc"),
    "workbook": (".xlsx", ".xlsm", ".xlsb", ".ods"),
    "sas": (".sas7bdat",),
    "xport": (".xpt",),
    "stata": (".dta",),
    "spss": (".sav", ".zsav"),
    "zip": (".zip",),
    "query": (".sql",),
}
_STARTS: dict[Format, bytes] = {
    "parquet": rb"PAR1\x15",
    "arrow": rb"ARROW1\0|\xff{4}..\0\0",
    "sas": rb"\0{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "stata": rb"<stata_dta>",
    "spss": rb"\$FL[23]@",
    "zip": rb"PK\x03\x04|PK\x05\x06",
}
_EXPORT = "Export the table as CSV or Parquet"
_UNPACK = "Unpack it, or use gzip or zip"
_NOT_READ = {
    rb"\x28\xb5\x2f\xfd": ("compressed with zstd", _UNPACK),
    rb"\xfd7zXZ": ("compressed with xz", _UNPACK),
    rb"BZh[1-9]1AY": ("compressed with bzip2", _UNPACK),
    rb"\x04\x22\x4d\x18": ("compressed with LZ4", _UNPACK),
    GZIP_START: ("compressed with gzip twice", "Unpack it once"),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb".{257}ustar[\0 ][0 ][0\0]": ("a tar archive", "Unpack it, or use zip"),
    rb"\xd0\xcf\x11\xe0": ("an old or locked Excel workbook", "Save it as .xlsx or CSV"),
    SQLITE_START: ("an SQLite database", "Give a .sql file with a query, and this as --database"),
    rb".{8}DUCK.\0\0": ("a DuckDB database", _EXPORT),
    rb"\0\x01\0\0Standard (Jet|ACE)": ("an Access database", _EXPORT),
    rb"PGDMP\x01": ("a PostgreSQL dump", "Restore it, and give a .sql file and --database"),
    rb"[\x03\x30\x83].[\x01-\x0c][\x01-\x1f].{8}\0\0": ("a dBase file", _EXPORT),
    rb"RD[XAB][23]\n|X\n\0\0\0[\x02\x03]": ("an R data file", _EXPORT),
    rb"\x80[\x02-\x05][\x95c}\]]": ("a Python pickle", _EXPORT),
    rb"\x93NUMPY": ("a NumPy array", _EXPORT),
    rb"\x89HDF": ("an HDF5 file", _EXPORT),
    rb"Obj\x01": ("an Avro file", _EXPORT),
    rb"ORC[\0-\x1f](?=.*\0)": ("an ORC file", _EXPORT),
    rb"PARE(?=.*\0)": ("an encrypted Parquet file", "Export it without encryption"),
    rb"FEA1\0": ("a Feather file of version 1", "Save it as version 2, or as Parquet"),
    rb"\*\*COMPRESSED\*\*": ("a SAS CPORT file", "Give the .sas7bdat file, or an XPORT file"),
    rb".{40}ASCII SPSS PORT": ("an SPSS portable file", "Save it as .sav"),
    rb"%PDF-": ("a PDF document", _EXPORT),
    rb"\x89PNG|\xff\xd8\xff": ("an image", _EXPORT),
    rb"-----BEGIN PGP|age-encryption\.org": ("encrypted", "Decrypt it first"),
    rb"version https://git-lfs": ("a pointer to a file in Git LFS", "Run git lfs pull"),
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"[^"\n]*"\s*:': ("JSON", _EXPORT),
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)[\s>]": ("XML or HTML", _EXPORT),
}
_FILE_NAMES = {
    "parquet": "a Parquet file",
    "arrow": "an Arrow file",
    "sas": "a SAS data set",
    "xport": "a SAS transport file",
    "stata": "a Stata file",
    "spss": "an SPSS file",
    "zip": "a zip archive or a workbook",
}


def format_by_name(name: str) -> Format | None:
    lower = name.lower()
    return next((kind for kind, endings in _ENDINGS.items() if lower.endswith(endings)), None)


def format_by_start(name: str, start: bytes) -> Format | None:
    if name.lower().endswith(".xls") and start.startswith(b"\xd0\xcf"):
        return "workbook"
    return next((kind for kind, form in _STARTS.items() if re.match(form, start, re.DOTALL)), None)


def file_format(path: Path) -> Format:
    """A file that is nothing else is text, and so is a pipe without a telling name."""
    if is_delta_table(path):
        return "delta"
    named = format_by_name(path.name)
    if named not in (None, "text") or not path.is_file():
        return named or "text"
    with path.open("rb") as file:
        found = format_by_start(path.name, file.read(START_BYTES))
    return "workbook" if found == "zip" and _holds_workbook(path) else found or "text"


def _holds_workbook(path: Path) -> bool:
    import zipfile

    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except zipfile.BadZipFile:
        return False


def is_delta_table(path: Path) -> bool:
    return (path / "_delta_log").is_dir()


def why_not_text(start: bytes) -> str | None:
    """What a stream that starts with these bytes is, if not CSV text, and what to do about it."""
    if kind := format_by_start("", start):
        return f"{_FILE_NAMES[kind]}.\nGive it as a file of its own, not in a pipe or in gzip"
    for form, (what, advice) in _NOT_READ.items():
        if re.match(form, start, re.DOTALL):
            return f"{what}, which credsell does not read.\n{advice}"
    return None
