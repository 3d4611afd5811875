"""One progress bar for terminals and notebooks. rich's own needs ipywidgets in a notebook."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn


@contextmanager
def progress_bar(description: str, total: int | None, shown: bool) -> Iterator[Callable[..., None]]:
    """Give a function that takes the keywords of ``rich.progress.Progress.update``."""
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    with Progress(*columns, console=console, disable=console.is_jupyter or not shown) as progress:
        task = progress.add_task(description, total=total)
        cell = _cell(progress) if shown and console.is_jupyter else None

        def update(**changes: Any) -> None:
            progress.update(task, **changes)
            if cell is not None:
                cell.update(progress.make_tasks_table(progress.tasks))

        yield update


def _cell(progress: Progress) -> Any:
    from IPython.display import display

    return display(progress.make_tasks_table(progress.tasks), display_id=True)
