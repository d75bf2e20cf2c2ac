"""Model files: strict JSON with a format number."""

import json
import math
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from credsell_cli.errors import DataError


def plain(value: Any) -> Any:
    """`value` in JSON's own types: arrays become lists, NaN and infinity become None."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def dump_document(document: Mapping[str, Any]) -> str:
    """Strict, indented JSON, with each list of plain values on one line."""
    return _indented(plain(document), "") + "\n"


def _indented(value: Any, margin: str) -> str:
    inner = margin + "  "
    if isinstance(value, dict) and value:
        lines = [f"{inner}{json.dumps(k)}: {_indented(v, inner)}" for k, v in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{margin}}}"
    if isinstance(value, list) and any(isinstance(item, dict | list) for item in value):
        return "[\n" + ",\n".join(inner + _indented(v, inner) for v in value) + f"\n{margin}]"
    return json.dumps(value, allow_nan=False)


def load_document(path: str | Path, *, newest_format: int) -> dict[str, Any]:
    """Read a model file (`-` for standard input), refusing a format that is too new."""
    try:
        content = sys.stdin.buffer.read() if str(path) == "-" else Path(path).read_bytes()
        document = json.loads(content)
    except OSError as error:
        raise DataError(f"{path}: could not be read ({error.strerror}).") from error
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path}: not valid JSON ({error}).") from error
    version = document.get("format") if isinstance(document, dict) else None
    if type(version) is not int or version < 1:
        raise DataError(f'{path}: not a credsell model file; it needs a key such as "format": 1.')
    if version > newest_format:
        raise DataError(
            f"{path}: written in format {version}, and this credsell reads up to {newest_format}.\n"
            "Upgrade credsell, or fit the model again with this version."
        )
    return document
