"""Run independent pieces of work here, on local cores or on a Dask cluster, and keep the results.

A piece is `function(shared, task)`, which returns an array. It draws its randomness from its
arguments and computes on one thread, so it gives the same numbers wherever it runs.
"""

import io
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController

from phasekit.core.arrays import Array
from phasekit.core.errors import InputError
from phasekit.core.files.writer import write_file
from phasekit.core.progress import progress

Function = Callable[[Any, Any], Array]
_CONNECT_TIMEOUT_S = 10


class Store:
    """Finished pieces, one `.npy` file each. With no folder, nothing is kept."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder

    def load(self, name: str) -> Array | None:
        """Return a piece; None if it is not there, or is damaged."""
        if self.folder is None:
            return None
        try:
            return np.load(self.folder / f"{name}.npy", allow_pickle=False)
        except (OSError, ValueError, EOFError):
            return None

    def save(self, name: str, result: Array) -> None:
        if self.folder is None:
            return
        self.folder.mkdir(parents=True, exist_ok=True)
        packed = io.BytesIO()
        np.save(packed, result, allow_pickle=False)
        write_file(self.folder / f"{name}.npy", packed.getvalue())


def run_pieces(
    function: Function,
    shared: Any,
    tasks: Mapping[str, Any],
    store: Store,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    announce: Callable[[list[str], int], None] | None = None,
    title: str = "Decoding",
) -> dict[str, Array]:
    """Return each task's result by its name, computing only those that `store` lacks.

    `announce` is told the names that are left and the number of cores, before any work starts.
    """
    done = {name: found for name in tasks if (found := store.load(name)) is not None}
    left = {name: task for name, task in tasks.items() if name not in done}

    def start(n_cores: int) -> None:
        if announce is not None:
            announce(list(left), n_cores)

    if scheduler and left:
        results = _on_dask(function, shared, left, scheduler, start)
    else:
        start(min(jobs, joblib.cpu_count()))
        parallel = joblib.Parallel(jobs if left else 1, return_as="generator_unordered")
        results = parallel(joblib.delayed(_work)(function, shared, *item) for item in left.items())
    for name, result in progress(results, title, total=len(left)):
        store.save(name, result)
        done[name] = result
    return done


def _on_dask(
    function: Function,
    shared: Any,
    tasks: Mapping[str, Any],
    address: str,
    start: Callable[[int], None],
) -> Iterator[tuple[str, Array]]:
    from distributed import Client, KilledWorker, as_completed

    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at '{address}'. Give the address that `dask scheduler` "
            "printed, such as tcp://127.0.0.1:8786."
        ) from error
    with client:
        start(sum(client.nthreads().values()))
        run = uuid.uuid4().hex
        with warnings.catch_warnings():
            # Scattered data are lost with their worker. As a task, the scheduler can make them
            # again.
            warnings.filterwarnings("ignore", "Sending large graph")
            remote = client.submit(_Held(shared), key=f"data-{run}")
        # No list keeps the futures, so the cluster forgets each piece once it has been fetched.
        futures = (
            client.submit(_work, function, remote, name, task, key=f"piece-{run}-{number}")
            for number, (name, task) in enumerate(tasks.items())
        )
        try:
            for future in as_completed(futures, loop=client.loop):
                yield future.result()
        except KilledWorker as error:
            raise InputError(
                "Dask workers keep dying, usually for lack of memory. Give them more and run the "
                "same command again: the finished pieces are kept."
            ) from error


class _Held:
    """Hides data from Dask, which would otherwise search them for tasks."""

    def __init__(self, data: Any) -> None:
        self.data = data

    def __call__(self) -> Any:
        return self.data


def _work(function: Function, shared: Any, name: str, task: Any) -> tuple[str, Array]:
    with _thread_pools().limit(limits=1):
        return name, function(shared, task)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
