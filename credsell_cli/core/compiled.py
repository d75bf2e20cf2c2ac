"""Compile hot loops with Numba, and keep the machine code between runs.

Import this only from modules that load on use, since Numba takes a while to import. Numba renews a
function's cached code when that function's own file changes, so keep compiled functions that call
each other in one file.
"""

# Numba's cache has no type annotations.
# mypy: disable-error-code="no-untyped-call"

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from pickle import UnpicklingError
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache

from credsell_cli.core.progress import notify

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function, **settings: Any) -> Function:
    """`function` as machine code that releases the interpreter lock, for `core.parallel`.

    The code is cached beside the source, else in the user's cache folder, else in a private
    temporary folder. With none of those, it is compiled in every run.
    """
    kernel = numba.njit(nogil=True, error_model="numpy", **settings)(function)
    try:
        kernel._cache = _TolerantCache(function)
    except RuntimeError:
        with suppress(RuntimeError, OSError):
            numba.config.CACHE_DIR = _private_folder()  # type: ignore[attr-defined]
            kernel._cache = _TolerantCache(function)
    return cast(Function, kernel)


class _TolerantCache(FunctionCache):
    """A damaged cache or a full disk costs a compilation, and does not stop the run."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except (OSError, EOFError, UnpicklingError):
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError, EOFError, UnpicklingError):
            super().save_overload(sig, data)


def _private_folder() -> str:
    """Cached code is run, so its folder must be one that nobody else can write to."""
    if not hasattr(os, "getuid"):
        raise OSError("the folder's owner cannot be checked")
    folder = Path(tempfile.gettempdir(), f"credsell_compiled_{os.getuid()}")
    folder.mkdir(0o700, exist_ok=True)
    found = folder.lstat()
    if found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise OSError(f"{folder} is not private")
    return str(folder)


class _FirstCompilation(event.Listener):
    """Says once why a run is slow to start. Loading cached code is not a compilation."""

    told = False

    def on_start(self, _: Any) -> None:
        if not self.told:
            self.told = True
            notify("Compiling numerical code for this machine. Later runs reuse it.")

    def on_end(self, _: Any) -> None:
        pass


_FIRST_COMPILATION = _FirstCompilation()
event.register("numba:compile", _FIRST_COMPILATION)
