"""Lanes against NumPy, and the kernels without Numba's compiler."""

import json
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

from escape_core.numerics import plain_lanes, vector_lanes


def kernel_on(lanes, unit):
    load, store, broadcast, root = lanes.load, lanes.store, lanes.broadcast, lanes.root
    real, abs1, negative = lanes.real, lanes.abs1, lanes.negative
    abs2, imag, largest, smallest = lanes.abs2, lanes.imag, lanes.largest, lanes.smallest

    def kernel(given, out):
        a, b = load(given, 0, broadcast(unit)), load(given, 1, broadcast(unit))
        zero, same = broadcast(0j), a
        same += b
        same *= 3
        store(out, 0, zero + (a * b - 2.0 / a + b / a))
        store(out, 1, zero + (same - a) * (1 + 2j))
        store(out, 2, root(zero + a))
        store(out, 3, zero + root(abs1(b)) + negative(a) + real(a))
        store(out, 4, zero + abs2(a + 1j) + imag(b * 1j) + largest(a) * smallest(b))

    return kernel


@pytest.mark.parametrize("unit", [1.0, 1 + 0j])
def test_lanes_do_what_numpy_does(unit):
    compiled, rng = numba.njit(kernel_on(vector_lanes, unit)), np.random.default_rng(0)
    for scale in (1e-100, 1, 1e100):
        given, out, expected = scale * rng.normal(size=32), np.zeros(80), np.zeros(80)
        compiled(given, out)
        kernel_on(plain_lanes, unit)(given, expected)
        values, reference = (np.array([1, 1j]) @ each.reshape(5, 2, 8) for each in (out, expected))
        assert_allclose(values, reference, rtol=1e-13)


PROGRAM = """
from escape_core import Annulus, Ball, Disk, Shell, solve
shapes = Disk(0.3), Annulus(0.3, 0.5, 1, kappa_far=2), Ball(0.5), Shell(0.5, 1)
values = [solve(each, rtol=1e-6).laplace_survival([0.5, 2, 3, 9], 1, 1).tolist() for each in shapes]
print([*values, [float(solve(Disk(0.3), rtol=1e-4).survival(1))] * 4])
"""


def test_the_kernels_run_without_the_compiler():
    def values(disabled):
        environment = os.environ | {"NUMBA_DISABLE_JIT": disabled}
        return json.loads(subprocess.check_output([sys.executable, "-c", PROGRAM], env=environment))

    assert_allclose(values("1"), values("0"), rtol=1e-9)
