"""The Lanczos reduction, against dense solves."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigvals

from escape_core.solvers.mesh.reduction import Reduction


def rod(size, drift):
    """Linear elements on [0, 1], with both ends absorbing."""
    h = 1 / (size + 1)
    up, down = np.eye(size, k=1), np.eye(size, k=-1)
    stiffness = (2 * np.eye(size) - up - down) / h + drift * (up - down) / 2
    mass = (4 * np.eye(size) + up + down) * h / 6
    system = SimpleNamespace(
        size=size,
        is_closed=False,
        is_symmetric=not drift,
        weighted=lambda values: mass @ values,
        solve=lambda load, shift=0.0: np.linalg.solve(stiffness + shift * mass, load),
        read=lambda values, places: values[places],
    )
    return system, stiffness, mass, np.linspace(h, 2 * h, size)


@pytest.mark.parametrize("drift", [0, 3])
def test_it_gives_the_transform_at_every_p(drift):
    system, stiffness, mass, load = rod(150, drift)
    reduction = Reduction(system, system, system.solve(load))
    reduction.catch_up([[(0.0, 4)], [(0.0, 20), (3000.0, 10)]])
    p, places = np.array([0, 5, -3 + 40j, 2000j]), np.array([10, 75])
    expected = np.array([np.linalg.solve(stiffness + each * mass, load)[places] for each in p])
    modes = reduction.modes(places)
    assert_allclose(modes.transform(p)[0], expected, rtol=1e-8)
    assert 1 / modes.slowest == pytest.approx(eigvals(stiffness, mass).real.min(), rel=1e-10)
    earlier = reduction.modes(places, without=1).transform(p)[0]
    assert np.abs(earlier / expected - 1).max() > 1e-3  # which is how its error shows


def test_it_stops_growing_when_the_space_is_full():
    system, stiffness, mass, load = rod(5, 0)
    reduction = Reduction(system, system, system.solve(load))
    reduction.catch_up([[(0.0, 12)]])
    assert reduction.sizes == [5]
    value = reduction.modes(np.arange(5)).transform(np.array([7.0]))[0]
    assert_allclose(value[0], np.linalg.solve(stiffness + 7 * mass, load))
