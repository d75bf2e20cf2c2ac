"""Run shard tasks on a Dask cluster. Dask schedules them, and reruns those of a lost worker."""

import logging
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from credsell_cli import __version__
from credsell_cli.core.errors import CredsellError, DataError, UsageError, require
from credsell_cli.core.parallel import cores

Item = TypeVar("Item")
Value = TypeVar("Value")

LOCAL = "local"
CONNECT_SECONDS = 5
NO_WORKER_SECONDS = 30
MOST_LOCAL_WORKERS = 4


class Cluster:
    """A connection to the scheduler at `address`; "local" starts one on loopback.

    `threads` tasks can run at once, and `sharing` of them share the user's memory limit.
    """

    def __init__(self, address: str, scratch: Path) -> None:
        self._dask: Any = require("distributed", extra="cluster", purpose="--scheduler")
        self._address, self._closing = address, ExitStack()
        self.threads = self.sharing = 1
        try:
            self._quieten()
            target = self._start_local(scratch) if address == LOCAL else address
            self._client = self._connect(target)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        with suppress(OSError):
            self._closing.close()

    def _quieten(self) -> None:
        """Dask logs tracebacks of what it goes on to handle, or what we report ourselves."""
        for name in ("distributed", "tornado.application"):
            logger = logging.getLogger(name)
            self._closing.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)

    def _start_local(self, scratch: Path) -> Any:
        workers = min(max(cores(), 2), MOST_LOCAL_WORKERS)
        self.sharing = workers + 1
        cluster = self._dask.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            local_directory=str(scratch),
            silence_logs=logging.CRITICAL,
        )
        self._closing.callback(cluster.close, timeout=CONNECT_SECONDS)
        return cluster

    def _connect(self, target: Any) -> Any:
        try:
            client = self._dask.Client(target, timeout=CONNECT_SECONDS, set_as_default=False)
        except OSError as error:
            raise DataError(
                f"--scheduler {self._address}: no Dask scheduler answered within "
                f"{CONNECT_SECONDS} seconds.\nCheck the address and that `dask scheduler` is "
                "running, or use --scheduler local."
            ) from error
        except (ValueError, RuntimeError, TypeError) as error:
            raise UsageError(
                f"--scheduler {self._address}: not usable ({error}).\n"
                "Give an address such as tcp://HOST:8786, or local."
            ) from error
        self._closing.callback(client.close, timeout=CONNECT_SECONDS)
        return client

    def check_workers(self, paths: Sequence[Path]) -> None:
        """Make sure that there are workers, with our versions and our files."""

        def inspect(names: list[str]) -> tuple[str, list[str]]:
            # Defined here to be sent as code: the worker may have no credsell to import it from.
            import os
            from importlib import import_module

            versions = (import_module(name).__version__ for name in ("credsell_cli", "polars"))
            return " and Polars ".join(versions), [n for n in names if not os.access(n, os.R_OK)]

        ours = f"{__version__} and Polars {pl.__version__}"
        with self._failing_clearly("starting"):
            self.threads = self._await_workers()
            answers = self._client.run(inspect, list(map(str, paths)), on_error="return")
        for worker, answer in answers.items():
            if isinstance(answer, ImportError):
                raise DataError(f"The worker at {worker} lacks credsell {ours}. Install it there.")
            if isinstance(answer, Exception):
                continue  # A worker that has just died gets no tasks.
            if answer[0] != ours:
                raise DataError(
                    f"The worker at {worker} has credsell {answer[0]}, and this machine {ours}.\n"
                    "Install the same versions everywhere."
                )
            if answer[1]:
                raise DataError(
                    f"The worker at {worker} cannot read {answer[1][0]}.\nInputs, outputs and "
                    "--scratch must be on storage that workers see at the same path, as your user."
                )

    def _await_workers(self) -> int:
        """How many threads the workers have, once there are any."""
        deadline = time.monotonic() + NO_WORKER_SECONDS
        while not (threads := self._client.nthreads()):
            if time.monotonic() > deadline:
                raise DataError(
                    f"--scheduler {self._address}: no worker for {NO_WORKER_SECONDS} seconds.\n"
                    "Start some with `dask worker ADDRESS`."
                )
            time.sleep(0.2)
        return sum(threads.values())

    def map(
        self,
        stage: str,
        task: Callable[[Item], Value],
        items: Sequence[Item],
        report: Callable[[int, int], None],
    ) -> list[Value]:
        name = f"credsell {stage}-{uuid.uuid4().hex}"
        with ExitStack() as releases, self._failing_clearly(stage.lower()):
            futures = []
            for place, item in enumerate(items):
                # As one opaque callable, so that Dask does not look for keys in its arguments.
                futures.append(self._client.submit(_Call(task, item), key=f"{name}-{place}"))
                releases.callback(futures[-1].release)
            values: list[Value] = []
            for future in futures:
                report(len(values), len(futures))
                values.append(self._result(future))
        return values

    def _result(self, future: Any) -> Any:
        while not future.done():
            try:
                return future.result(timeout=2)
            except TimeoutError:  # The wait's, or else the task's own, which is raised below.
                self._await_workers()
        return future.result()

    @contextmanager
    def _failing_clearly(self, doing: str) -> Iterator[None]:
        """A client that has lost its scheduler raises errors of many kinds."""
        failures = (self._dask.KilledWorker, CancelledError, TimeoutError, ConnectionError)
        try:
            yield
        except CredsellError:
            raise
        except Exception as error:
            lost = self._client.status != "running"
            if not lost and not isinstance(error, (*failures, self._dask.comm.CommClosedError)):
                raise
            raise DataError(
                f"--scheduler {self._address}: the cluster failed while {doing} "
                f"({'the scheduler was lost' if lost else type(error).__name__}).\n"
                "Check its logs. If workers ran out of memory, lower --memory-limit."
            ) from error


class _Call:
    """A task with its item."""

    def __init__(self, task: Callable[[Any], Any], item: Any) -> None:
        self._task, self._item = task, item

    def __call__(self) -> Any:
        return self._task(self._item)
