"""Time whole processes, and print the results as Markdown tables."""

import compileall
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

# Inputs are large, so they are kept between runs, outside version control.
DATA = Path(os.environ.get("CREDSELL_BENCH_DATA", Path(__file__).parent.parent / "build/bench"))


@dataclass(frozen=True)
class Timing:
    seconds: float
    cpu_seconds: float
    peak_mib: float
    output: str


@cache
def _compile() -> None:
    """An installed package has its bytecode, so a checkout gets it too before it is timed."""
    compileall.compile_dir(Path(__file__).parent.parent / "credsell_cli", quiet=1)


def credsell(*arguments: object) -> list[str]:
    _compile()
    return [sys.executable, "-m", "credsell_cli", *map(str, arguments)]


def python(code: str) -> list[str]:
    return [sys.executable, "-c", code]


def measure(command: Sequence[str], repeats: int = 1) -> Timing:
    return typical([_once(command) for _ in range(repeats)])


def typical(runs: Sequence[Timing]) -> Timing:
    """The median wall and CPU time of a command, and the peak memory of its largest process."""
    return Timing(
        statistics.median(run.seconds for run in runs),
        statistics.median(run.cpu_seconds for run in runs),
        max(run.peak_mib for run in runs),
        runs[-1].output,
    )


def alternately(commands: Sequence[Sequence[str]], repeats: int) -> list[list[Timing]]:
    """Each command's runs, taken in turns so that a drift in the machine's speed moves them all."""
    rounds = [[_once(command) for command in commands] for _ in range(repeats)]
    return [list(runs) for runs in zip(*rounds, strict=True)]


# A child inherits its parent's peak memory, so a small process starts the command.
_LAUNCHER = """
import os, subprocess, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[2:]).pid, 0)
with open(sys.argv[1], "w") as file:
    print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss, file=file)
sys.exit(os.waitstatus_to_exitcode(status))
"""


def _once(command: Sequence[str]) -> Timing:
    with tempfile.NamedTemporaryFile("r") as figures:
        done = subprocess.run(
            [*python(_LAUNCHER), figures.name, *command], capture_output=True, text=True
        )
        if done.returncode:
            sys.exit(f"{' '.join(command)} failed:\n{done.stderr}")
        seconds, cpu_seconds, peak = map(float, figures.read().split())
    per_mib = 2**20 if sys.platform == "darwin" else 2**10
    return Timing(seconds, cpu_seconds, peak / per_mib, done.stdout)


def simulated(name: str, *arguments: object) -> Path:
    """The file `name` from `credsell simulate`, made if it is not there yet."""
    DATA.mkdir(parents=True, exist_ok=True)
    path = DATA / name
    if not path.exists():
        _once(credsell("simulate", *arguments, "-o", path))
    return path


def print_table(title: str, headers: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    print(f"\n{title}\n")
    for row in (headers, ["---"] * len(headers), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
