"""A run's folder, which is replaced whole or not at all."""

import json
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from credsell_cli.core.errors import DataError, UsageError

MANIFEST = "manifest.json"
FAILED_GATE = "failed_gate"


def check_folder(folder: Path, name: str, inputs: Iterable[Path], here: Path) -> None:
    """Refuse, before any work, a folder that is not a run's own to replace."""
    if not folder.parent.is_dir():
        raise DataError(f"{name}: the folder that should hold it does not exist. Make it first.")
    if not folder.exists():
        return
    if not folder.is_dir():
        raise DataError(f"{name} is a file. Give the name of a folder to write.")
    if here.is_relative_to(folder):
        raise UsageError(f"The run replaces {name}, and was started in it. Start it elsewhere.")
    ours = _written(folder)
    if not ours and any(folder.iterdir()):
        raise UsageError(f"{name} holds files that no run wrote. Give a new or an empty folder.")
    for path in inputs:
        if folder in (place := path.resolve()).parents:
            raise UsageError(
                f"{place.name} is an input, and is in {name}, which the run replaces.\n"
                "Copy it to another folder, and name the copy."
            )


@contextmanager
def draft_of(folder: Path) -> Iterator[Path]:
    """A new folder beside `folder`. Whatever of it has not been put in place is removed."""
    draft = _hidden(folder, "part")
    draft.mkdir()
    try:
        if folder.exists():
            shutil.copymode(folder, draft)
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


@contextmanager
def put_in_place(draft: Path, folder: Path) -> Iterator[None]:
    """Swap the draft in, with any files that the user added. An error in the block swaps back."""
    earlier = _hidden(folder, "old")
    if folder.exists():
        _copy_added(folder, draft)
    try:
        if folder.exists():
            folder.rename(earlier)
        draft.rename(folder)
        yield
    except BaseException:
        if not draft.exists():
            folder.rename(draft)
        if earlier.exists():
            earlier.rename(folder)
        raise
    shutil.rmtree(earlier, ignore_errors=True)


def _copy_added(folder: Path, draft: Path) -> None:
    """Copy what no run wrote, even from among a failed gate's evidence."""
    ours = _written(folder)
    for path in folder.iterdir():
        copy = draft / path.name
        if path.name in ours:
            if path.name == FAILED_GATE:
                _copy_added(path, copy)
            continue
        if copy.exists():
            raise DataError(f"{path} is not from a run, and this run writes one. Move it.")
        draft.mkdir(exist_ok=True)
        if path.is_dir() and not path.is_symlink():
            shutil.copytree(path, copy, symlinks=True)
        else:
            shutil.copy2(path, copy, follow_symlinks=False)


def _hidden(folder: Path, ending: str) -> Path:
    return folder.with_name(f".{folder.name[:50]}.{uuid.uuid4().hex[:12]}.{ending}")


def _written(folder: Path) -> set[str]:
    """The names in a folder that a run wrote, by its manifest."""
    names = {FAILED_GATE} if (folder / FAILED_GATE / MANIFEST).is_file() else set()
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        if "credsell" in manifest["versions"]:
            names |= {MANIFEST, *manifest["outputs"]}
    except (OSError, ValueError, LookupError, TypeError):
        pass
    return names
