"""Local minima of functions whose minima are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sweeps.storage.results import Status
from workflows.optimize.local_minima import find_local_minima
from workflows.optimize.objective import Objective
from workflows.optimize.segments import Segment
from workflows.optimize.survey import Points, Survey


def minima_of(function):
    class Known(Objective):
        def solved(self, rows, x):
            return function(x), np.full(x.size, 1e-14), np.full(x.size, Status.OK, np.int8)

    objective = Known(None, "f", "x", {"method": np.array(["exact"])}, 1, (0.0, 1.0))
    offsets = np.linspace(0, 1, 21)[None]
    scanned = Points.solved(objective, np.zeros((1, 1), int), offsets)
    survey = Survey(offsets, scanned, scanned, scanned[:0])
    return find_local_minima(objective, Segment(0.0, 1.0, np.asarray, np.asarray), survey)


def test_every_minimum_of_a_wave():
    minima = minima_of(lambda x: np.cos(17 * x))
    assert_allclose(np.sort(minima.points.x), np.pi * np.array([1, 3, 5]) / 17, atol=1e-9)


def test_a_kink_is_narrowed_down():
    assert_allclose(minima_of(lambda x: np.abs(x - 0.4321)).points.x, [0.4321], atol=1e-9)


@pytest.mark.parametrize(("place", "end"), [(0.004, 0), (0.99, 1)])
def test_a_minimum_between_an_end_and_the_next_sample(place, end):
    minima = minima_of(lambda x: (x - place) ** 2)
    assert_allclose(minima.points.x, [place], atol=1e-9)
    assert minima.end_slopes[0, end] > 1


def test_a_rising_function_has_none():
    minima = minima_of(np.exp)
    assert not minima.points.x.size and minima.end_slopes[0, 0] < 0
