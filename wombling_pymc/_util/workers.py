"""Run tasks here, on local processes or on a Dask cluster, and take their results as they come."""

import threading
from collections.abc import Callable, Generator, Mapping
from contextlib import nullcontext
from typing import Any, TypeVar

import joblib

from wombling_pymc._util.trust import trusted, trusting

Result = TypeVar("Result")

# A Dask worker runs tasks in threads, and warning filters and compiled models are shared by them.
_ONE_AT_A_TIME = threading.Lock()


def arrivals(
    tasks: Mapping[int, Callable[[], Result]],
    processes: int | None,
    client: Any,
    if_lost: Callable[[int], Result] | None = None,
) -> Generator[tuple[int, Result]]:
    """Each task's number and result. A result is not kept once it has been handed on.

    A cluster repeats the task of a worker that dies. `if_lost` stands in for one that kills all.
    """
    if client is not None:
        yield from _on_cluster(tasks, client, if_lost)
        return
    names = trusted()  # joblib hands out later tasks from another thread
    workers = max(1, min(len(tasks), processes or joblib.cpu_count()))
    pool = joblib.Parallel(workers, backend="loky", return_as="generator_unordered", batch_size=1)
    yield from pool(joblib.delayed(_numbered)(*item, names) for item in tasks.items())


def _numbered(number: int, task: Callable[[], Result], names: frozenset[str]) -> tuple[int, Result]:
    with _ONE_AT_A_TIME, trusting(*names) if names else nullcontext():
        return number, task()


def _on_cluster(
    tasks: Mapping[int, Callable[[], Result]], client: Any, if_lost: Callable[[int], Result] | None
) -> Generator[tuple[int, Result]]:
    from distributed import KilledWorker, as_completed

    waiting = {
        client.submit(_numbered, k, task, trusted(), pure=False): k for k, task in tasks.items()
    }
    try:
        for future in as_completed(list(waiting), loop=client.loop):
            number = waiting.pop(future)
            try:
                yield future.result()
            except KilledWorker:
                if if_lost is None:
                    raise
                yield number, if_lost(number)
            future.release()
    finally:
        client.cancel(list(waiting))
