"""credsell samples"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from credsell_cli.cli.options import OUTPUT, Showing, option
from credsell_cli.cli.run import Run
from credsell_cli.core.errors import counted, listed
from credsell_cli.display.summary import Summary

_BESIDE_PACKAGE = ("credsell_sample_data", "sample_data")
"""The samples' folder in an installed wheel, and in a checkout."""


@dataclass(frozen=True)
class _Copied:
    files: list[str]
    warnings: list[str]

    def facts(self) -> dict[str, Any]:
        return {"files": self.files}


def samples_command(
    showing: Showing,
    folder: Annotated[
        str, option("--output", "-o", help="The folder to fill.", metavar="DIR", panel=OUTPUT)
    ] = "sample_data",
) -> None:
    """Copy the small, simulated files that the examples use.

    A file that is already there is left as it is.

    Example:
      credsell samples
    """
    homes = (Path(__file__).parents[2] / name for name in _BESIDE_PACKAGE)
    samples = {
        Path(folder, each.name): each for each in sorted(next(filter(Path.is_dir, homes)).iterdir())
    }
    missing = [path for path in samples if not path.exists()]
    changed = [p for p in samples if p not in missing and p.read_bytes() != samples[p].read_bytes()]
    warnings = [f"Not replaced, though they differ: {listed(changed)}."] if changed else []
    Path(folder).mkdir(parents=True, exist_ok=True)
    with Run(showing, documents=list(map(str, missing))) as run:
        for path in missing:
            run.write_text(str(path), samples[path].read_text("utf-8"))
        done = f"{folder} holds {counted(len(samples), 'file')}; its README.md describes them."
        run.finish(_Copied(list(map(str, samples)), warnings), lambda _: Summary("Samples", [done]))
