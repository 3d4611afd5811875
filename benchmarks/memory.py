"""The peak memory of a benchmark, and a process of its own to measure that in."""

import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from multiprocessing import get_context
from threading import Event, Thread
from typing import Any, Self

import psutil


def peak_gigabytes() -> float:
    """The most memory that this process has held."""
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset / 1e9
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


class Watch(Thread):
    """Within its block, the most `gigabytes` that this process and its children hold together."""

    gigabytes = 0.0

    def __enter__(self) -> Self:
        self._ended = Event()
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self.join()

    def run(self) -> None:
        own = psutil.Process()
        while not self._ended.wait(0.2):
            with suppress(psutil.NoSuchProcess):
                held = sum(one.memory_info().rss for one in (own, *own.children(recursive=True)))
                self.gigabytes = max(self.gigabytes, held / 1e9)


def apart(work: Callable[..., Any], *arguments: Any) -> Any:
    """Run in a new process, so that the peak memory is this work's own."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()
