"""Run a study: here, on local processes, or on a Dask cluster."""

from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from wombling_pymc._util.messages import counted, warn
from wombling_pymc._util.options import check_choice
from wombling_pymc._util.progress import progress_bar
from wombling_pymc._util.workers import arrivals
from wombling_pymc.studies.checkpoint import Checkpoint, fingerprint
from wombling_pymc.studies.tasks import Method, RuleOptions, Task


def run(
    scenarios: Any,
    methods: Mapping[str, Method],
    *,
    replicates: int = 100,
    rules: Mapping[str, RuleOptions] | None = None,
    random_seed: int = 0,
    checkpoint: str | Path | None = None,
    processes: int | None = None,
    client: Any = None,
    errors: Literal["raise", "record"] = "raise",
    progressbar: bool = True,
    **fit_options: Any,
) -> pd.DataFrame:
    """Apply each method to many data sets from each scenario, and score what it finds.

    All methods see the same data sets. The random numbers of a fit depend only on the seed, the
    replicate and the names of its scenario and method, so the result is the same however the work
    is divided, interrupted or extended. Each process compiles a model once.

    Parameters
    ----------
    scenarios : Scenario or dict of them
        A scenario may also be any function from a NumPy ``Generator`` to a `Simulation`.
    methods : dict of callables
        Each takes the simulated `Areas`, and returns a PyMC model to be fitted, a fit, or a table
        of borders such as `bic.rank_edges` gives. One that fits for itself must set its own seed.
    replicates : int
        The number of data sets for each scenario.
    rules : dict, optional
        Named rules, each applied to every fit: a dict of options for `posterior.boundaries`, or a
        function of the fit and the areas in its place. By default there is one, ``"default"``.
        A method's own table is scored under the name ``"own"``.
    random_seed : int
    checkpoint : path, optional
        A file to which each result is added as it arrives. Run the study again to resume it. Work
        is done afresh if its data, options or the method's own code have changed; a change in
        something that the method calls or reads from outside goes unnoticed.
    processes : int, optional
        The number of local processes; by default one for each core. With 1, none is started.
    client : dask.distributed.Client, optional
        Run on this cluster instead. Give its workers one thread each.
    errors : {"raise", "record"}
        Whether a method's error stops the study, or goes into the column ``error``.
    progressbar : bool
    **fit_options
        Passed to `fit`, such as ``draws`` and ``chains``.

    Returns
    -------
    DataFrame
        A row for each ``scenario``, ``method``, ``replicate``, ``rule`` and ``outcome``, with the
        columns of `score`. Fits add ``dic``, ``p_d``, and ``warned``, which is 1 if `fit` doubted
        the convergence. `summarize` averages them.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> scenario = wp.studies.cliff(wp.datasets.grid(6, 6), expected=5000)
    >>> methods = {"raw": lambda areas: wp.posterior.raw_boundaries(areas, "cases", "expected")}
    >>> results = wp.studies.run(scenario, methods, replicates=3, processes=1, progressbar=False)
    >>> results["sensitivity"].tolist()
    [1.0, 1.0, 1.0]
    """
    scenarios = scenarios if isinstance(scenarios, Mapping) else {"scenario": scenarios}
    rules = {"default": {}} if rules is None else rules
    _check(scenarios, methods, rules, replicates, random_seed, processes, client)
    if fit_options:
        from wombling_pymc.sampling.run import require_options

        require_options("run", fit_options)
    check_choice("errors", errors, ("raise", "record"))
    tasks = [
        Task(label, scenario, name, method, k, rules, fit_options, random_seed, errors == "record")
        for name, method in methods.items()
        for label, scenario in scenarios.items()
        for k in range(replicates)
    ]
    store = None if checkpoint is None else Checkpoint(checkpoint)
    keys = [] if store is None else _keys(tasks)
    done = {k: store.finished[key] for k, key in enumerate(keys) if store and key in store.finished}
    waiting = {k: task.run for k, task in enumerate(tasks) if k not in done}
    finished = arrivals(waiting, processes, client)
    with closing(finished), progress_bar("Study", len(tasks), progressbar) as update:
        update(advance=len(done))
        for k, rows in finished:
            done[k] = rows
            if store is not None and "error" not in rows[0]:
                store.save(keys[k], rows)
            update(advance=1)
    results = pd.DataFrame([row for k in sorted(done) for row in done[k]])
    if "error" in results:
        failures = results["error"].dropna()
        warn(
            f"{counted(len(failures), 'task')} of {len(tasks):,} failed; first: {failures.iloc[0]}"
        )
    return results


def _check(
    scenarios: Mapping[str, Any],
    methods: Any,
    rules: Any,
    replicates: int,
    random_seed: Any,
    processes: int | None,
    client: Any,
) -> None:
    if not scenarios or not all(callable(getattr(s, "draw", s)) for s in scenarios.values()):
        raise TypeError("`scenarios` is a Scenario, such as cliff(areas), or a dict of them.")
    if not isinstance(methods, Mapping) or not methods or not all(map(callable, methods.values())):
        raise TypeError(
            "`methods` maps names to functions of the simulated areas, such as "
            '{"car": lambda areas: wp.models.car(areas, "cases", "expected")}.'
        )
    if not rules or not all(isinstance(rule, Mapping) or callable(rule) for rule in rules.values()):
        raise TypeError('`rules` maps names to options, such as {"top": {"share": 0.1}}.')
    if replicates < 1 or (processes is not None and processes < 1):
        raise ValueError("`replicates` and `processes` must be at least 1.")
    if not pd.api.types.is_integer(random_seed) or random_seed < 0:
        raise ValueError(f"A study needs a whole number from 0 as its seed; got {random_seed!r}.")
    if client is not None and processes is not None:
        raise ValueError("Give `processes` or `client`, but not both.")


def _keys(tasks: list[Task]) -> list[str]:
    """The first data set of a scenario stands for all, so that resuming is quick."""
    first = {(t.scenario_name, t.method_name): fingerprint(t) for t in tasks if t.replicate == 0}
    return [f"{first[t.scenario_name, t.method_name]}-{t.replicate}" for t in tasks]
