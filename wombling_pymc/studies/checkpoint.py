"""A file of finished tasks, a line of JSON for each, from which a study resumes."""

import json
from pathlib import Path

from wombling_pymc._util.digest import digest
from wombling_pymc.studies.tasks import Rows, Task

_HEADER = b'{"wombling_study": 1}'


class Checkpoint:
    """Finished tasks by their keys. Lines are only ever added, so nothing in the file is lost."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser()
        if self.path.is_dir():
            raise ValueError(f"The checkpoint {self.path} is a folder. Name a file in it.")
        self.path.parent.mkdir(parents=True, exist_ok=True)
        content = self.path.read_bytes() if self.path.exists() else b""
        lines = content.removeprefix(b"\xef\xbb\xbf").splitlines()
        if lines and lines[0].strip() != _HEADER:
            raise ValueError(
                f"{self.path} is not a checkpoint that this version can read, and is left as it "
                "is. Name another file."
            )
        self.finished: dict[str, Rows] = dict(filter(None, map(_parse, lines[1:])))
        if not content.endswith(b"\n"):  # new, or cut off within a line
            self._append(b"" if lines else _HEADER)

    def save(self, key: str, rows: Rows) -> None:
        """Add a finished task."""
        self._append(json.dumps({"key": key, "rows": rows}).encode())

    def _append(self, line: bytes) -> None:
        with self.path.open("ab") as file:
            file.write(line + b"\n")


def _parse(line: bytes) -> tuple[str, Rows] | None:
    """A damaged line is passed over, and its task is done again."""
    try:
        record = json.loads(line)
        return str(record["key"]), [dict(row) for row in record["rows"]]
    except (ValueError, KeyError, TypeError):
        return None


def fingerprint(task: Task) -> str:
    """A digest of what a task's result depends on, which stays the same in a new process."""
    truth = task.simulate()
    table = truth.areas.table
    graph = truth.areas.graph
    data = [table.drop(columns=table.geometry.name), truth.risk, truth.boundary, truth.extras]
    settings = [task.scenario_name, task.method_name, task.method, task.rules, task.fit_options]
    return digest(data, graph.left, graph.right, graph.weights, settings, task.random_seed)
