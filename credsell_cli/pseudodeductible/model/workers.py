"""Run each batch of chains in a Python process of its own.

The chains make many small NumPy calls, which threads would only queue for. The processes start
afresh from this module, so nothing is forked and the caller's script is not imported again. Each
has one BLAS thread, so the draws are the same on any number of cores.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

from credsell_cli.core.errors import CredsellError
from credsell_cli.pseudodeductible.model.chains import Batch
from credsell_cli.pseudodeductible.model.parameters import Draws, joined

_SETTINGS = {
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    # glibc would hand each temporary array back to the system, at a quarter of the run time.
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**27),
}


@contextmanager
def running(batches: Sequence[Batch]) -> Iterator[Iterator[Draws]]:
    """An endless stream with one draw from every chain at a time, as in `Batch.run`.

    Leaving the block, for whatever reason, ends the processes.
    """
    with ExitStack() as stack:
        workers = [_Worker(stack) for _ in batches]
        for worker, batch in zip(workers, batches, strict=True):
            worker.send(batch)
        yield map(joined, zip(*workers, strict=True))


class _Worker:
    """A process, and the draws that it sends. A full pipe keeps it from running far ahead."""

    def __init__(self, stack: ExitStack) -> None:
        self._complaints = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._complaints,
            env=os.environ | _SETTINGS | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        )
        stack.enter_context(self._process)
        stack.callback(self._process.kill)

    def send(self, batch: Batch) -> None:
        assert self._process.stdin
        # A process that has died is reported when its first draw is due.
        with suppress(OSError), self._process.stdin as pipe:
            pickle.dump(batch, pipe)

    def __iter__(self) -> Iterator[Draws]:
        assert self._process.stdout
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                yield pickle.load(self._process.stdout)
        self._process.kill()
        self._complaints.seek(0)
        last_words = self._complaints.read().decode(errors="replace").strip().rpartition("\n")[2]
        reason = last_words or f"status {self._process.wait()}"
        raise CredsellError(
            f"A sampling process stopped early ({reason}).\nIf memory ran out, try fewer --chains."
        )


def _serve() -> None:
    """A worker's life. If its parent is gone, the next message fails and ends it."""
    for draws in pickle.load(sys.stdin.buffer).run():
        pickle.dump(draws, sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
