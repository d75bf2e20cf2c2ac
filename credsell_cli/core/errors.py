"""The failures a user can mend, each with its exit status, and words for their messages."""

from collections.abc import Iterable
from importlib import import_module
from types import ModuleType

from credsell_cli.core.passwords import redacted


class CredsellError(Exception):
    """A failure whose message says what went wrong and what to do about it."""

    exit_status = 1

    def __init__(self, message: str = "") -> None:
        super().__init__(redacted(message))  # Messages quote what was typed, wherever it was put.


class DataError(CredsellError, ValueError):
    """Bad data, or a failed read or write."""


class UsageError(CredsellError, ValueError):
    """Options that are out of range or do not go together."""

    exit_status = 2


class GateError(CredsellError):
    """The job ran, and its result fails a condition the user set."""

    exit_status = 3


def require(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional library, or explain how to install the extra that brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise CredsellError(
            f"{purpose} needs the '{extra}' extra ({error}).\n"
            f"Install it with: {_install_command(extra)}"
        ) from error


def _install_command(extra: str) -> str:
    """The pip command for an extra, pointing at wherever credsell was installed from."""
    import json
    import shlex
    import sys
    from importlib import metadata

    try:
        origin = json.loads(metadata.distribution("credsell").read_text("direct_url.json") or "{}")
    except metadata.PackageNotFoundError:
        origin = {}
    wanted = f"credsell[{extra}]"
    if "vcs_info" in origin:
        wanted += f" @ git+{origin['url']}@{origin['vcs_info']['commit_id']}"
    elif "url" in origin:
        wanted += f" @ {origin['url']}"
    editable = "-e " if origin.get("dir_info", {}).get("editable") else ""
    return f'{shlex.quote(sys.executable)} -m pip install {editable}"{wanted}"'


def first_line(error: BaseException) -> str:
    """A library's reason for a failure, without the details that follow it."""
    return str(error).strip().partition("\n")[0]


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """A count with its noun: '1 row', '1,200 rows'."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def listed(items: Iterable[object], most: int = 8) -> str:
    """Items joined by commas, cut short after `most` of them."""
    names = [str(item) for item in items]
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
