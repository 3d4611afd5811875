"""One progress bar for terminals and notebooks. rich's own needs ipywidgets in a notebook."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import Progress, Task, TimeElapsedColumn

_SETTLING = 5  # seconds, after which a sampler's slow first steps no longer set its pace
_LONG = 20  # seconds; a shorter wait needs no word


@contextmanager
def progress_bar(description: str, total: int | None, shown: bool) -> Iterator[Callable[..., None]]:
    """Give a function that takes the keywords of ``rich.progress.Progress.update``."""
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    with Progress(*columns, console=console, disable=console.is_jupyter or not shown) as progress:
        task = progress.add_task(description, total=total)
        forecast = _Forecast()
        cell = _cell(progress) if shown and console.is_jupyter else None

        def update(**changes: Any) -> None:
            progress.update(task, **changes)
            if shown and (words := forecast(progress.tasks[0])):
                console.print(words, highlight=False)
            if cell is not None:
                cell.update(progress.make_tasks_table(progress.tasks))

        yield update


class _Forecast:
    """Says how long a stage will take, once. In a log the bar itself shows nothing till the end."""

    def __init__(self) -> None:
        self._began: dict[Any, float] = {}

    def __call__(self, task: Task) -> str:
        stage = task.description, task.total
        began = self._began.setdefault(stage, task.get_time())
        left = task.time_remaining
        if task.get_time() - began < _SETTLING or left is None or left < _LONG:
            return ""
        self._began[stage] = math.inf
        count, unit = (left, "seconds") if left < 100 else (left / 60, "minutes")
        return (
            f"{task.description}: this should take about {float(f'{count:.2g}'):,.0f} more {unit}."
        )


def _cell(progress: Progress) -> Any:
    from IPython.display import display

    return display(progress.make_tasks_table(progress.tasks), display_id=True)
