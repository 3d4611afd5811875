"""The short cuts that the compiler and the interpreter take, against NumPy and plain numba."""

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.link.c.op import COp
from pytensor.link.vm import VMLinker

import wombling_pymc as wp
from wombling_pymc._compiler import arrays
from wombling_pymc._compiler.interpreter import Interpreted, evaluate
from wombling_pymc._linalg.quadratic import Invert
from wombling_pymc.sampling._engine import check
from wombling_pymc.sampling._engine.program import Program

BLOCK = np.arange(24.0).reshape(2, 1, 3, 4)


@pytest.mark.parametrize("order", [(0, 2, 3), ("x", 0, 1, "x", 2, 3), (3, "x", 0, 2), (1, 0, 2, 3)])
def test_a_view_is_stored_row_after_row_whatever_its_strides(order):
    shuffle = arrays.shuffler(order, BLOCK.shape)

    @numba.njit
    def view(x, out):
        found = shuffle(x)
        arrays.store(out.ctypes.data, found)
        return found

    for block in (BLOCK, BLOCK[::-1, :, :, ::2]):
        (right,) = evaluate([pt.as_tensor(block).dimshuffle(order)])
        stored = np.zeros(block.size)
        np.testing.assert_array_equal(view(block, stored), right, strict=True)
        np.testing.assert_array_equal(stored, right.ravel())


def test_kernels_take_transposed_arrays_and_the_graph_frees_all_that_it_allocates():
    with pm.Model() as model:
        x = pm.Normal("x", shape=(3, 3))
        log_determinant, inverse = Invert()((0.1 * x + 2 * np.eye(3)).T)
        pm.Deterministic("turned", inverse.T)
        pm.Deterministic("large", x.T > 0)
        pm.Potential("pull", log_determinant * x[0, 1])
    program = Program(model, 1, 0)
    check.compare(model, program)

    runtime = numba.core.runtime
    runtime._nrt_python.memsys_enable_stats()
    try:
        before = runtime.rtsys.get_allocation_stats()
        check.compare(model, program)
        after = runtime.rtsys.get_allocation_stats()
    finally:
        runtime._nrt_python.memsys_disable_stats()
    assert after.alloc - before.alloc == after.free - before.free > 0


def test_the_interpreters_short_cuts_give_pytensors_values_and_types():
    x, k = pt.vector(), pt.vector(dtype="int8")
    chosen = pt.where(k > 0, pt.log(x), k)
    outputs = [chosen[None, :, None], (x / k).sum()[None], pt.exp(k), k * k, pt.add(x, x, x), x]
    values = np.array([0.5, -1.0, 2.0]), np.array([3, 0, 100], np.int8)
    right = evaluate(outputs, dict(zip([x, k], values, strict=True)))
    for found, wanted in zip(Interpreted([x, k], outputs)(*values), right, strict=True):
        np.testing.assert_array_equal(found, wanted, strict=True)


@pytest.mark.samples
def test_neither_a_factory_nor_the_approximation_waits_for_the_c_compiler(monkeypatch):
    def refuse(*arguments, **options):
        raise AssertionError("On a new machine this would run the C compiler.")

    monkeypatch.setattr(COp, "make_c_thunk", refuse)
    monkeypatch.setattr(VMLinker, "make_vm", refuse)
    areas = wp.datasets.grid(3, 4).with_columns(y=list(range(40, 52)), e=45.0)
    model = wp.models.car(areas, "y", "e")
    idata = wp.fit(model, sampler="laplace", draws=50, random_seed=1, progressbar=False)
    assert idata["posterior"]["relative_risk"].shape == (1, 50, 12)
