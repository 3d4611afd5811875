"""A joint-distribution test (Geweke 2004) of the samplers that `fit` uses on a model.

Parameters and data are drawn from the prior. Then the sampler moves the parameters given the data,
and new data are drawn, in turn. If the sampler is right, the parameters keep their prior law. Each
replicate starts afresh, so that replicates are independent and the errors are plain ones.
"""

import numpy as np
import pymc as pm
import pytensor

from wombling_pymc.sampling._engine import compound
from wombling_pymc.sampling._engine.program import Chain, Program
from wombling_pymc.sampling.settings import Settings
from wombling_pymc.steps.finding import find_updates


def drifts(model, summaries, replicates, rounds, seed=0):
    """z scores of the change in each summary. The model's outcomes must be Poisson counts."""
    rng, observed = np.random.default_rng(seed), model["observed"]
    counts = model.rvs_to_values[observed]
    (binding,) = find_updates(model)
    # Marked values let the test find the counts, and their log factorials, among the inputs.
    marks = 1000.0 + np.arange(counts.data.size).reshape(counts.data.shape)
    model.rvs_to_values[observed] = pytensor.tensor.constant(marks.astype(counts.dtype))
    program = Program(model, 1, seed)
    program.updates[0] = binding.update
    inputs = (*program.density_data, *program.record_data)
    copies = [array for array in inputs if np.array_equal(array, marks)]
    if hasattr(binding.update, "data"):
        copies += [binding.update.data.observations.low, binding.update.data.observations.high]
    rows = program.allocate(1, 1)
    chain = Chain(program, [array[0] for array in rows.values()], np.random.SeedSequence(seed))
    walker = compound._Walker(chain, Settings(tune=1))
    walker.tuner.step_size = 0.25
    draw = {name: array[0, 0, ...] for (group, name), array in rows.items() if group == "posterior"}
    exposure = model["exposure"].data

    changes = []
    for x, discrete in _prior_states(model, replicates, rng):
        walker.x[:], chain.discrete[0][...] = x, discrete
        chain.write(walker.x)
        before = summaries(draw)
        for _ in range(rounds):
            new = rng.poisson(exposure * draw["relative_risk"])
            for data in copies:
                data[...] = new.reshape(data.shape)
            chain.write(walker.x)
            walker.iterate(0)
        changes.append(summaries(draw) - before)
    return np.mean(changes, axis=0) / np.std(changes, axis=0, ddof=1) * np.sqrt(replicates)


def _prior_states(model, replicates, rng):
    """Exact draws from the prior, in the coordinates that the sampler uses."""
    transforms = model.rvs_to_transforms
    values = [
        transforms[rv].forward(rv, *rv.owner.inputs) if transforms[rv] else rv
        for rv in model.free_RVs
    ]
    draws = pm.draw(values, replicates, random_seed=rng, mode="FAST_COMPILE")
    (discrete,) = [array for array in draws if array.dtype.kind == "i"]
    continuous = [array.reshape(replicates, -1) for array in draws if array.dtype.kind == "f"]
    return zip(np.hstack(continuous), discrete, strict=True)
