"""The surrogate's spreads, against plain Monte Carlo on the true function."""

import numpy as np
import pytest

from escape_core.numerics import surrogate
from escape_core.numerics.sobol import normal_draws, spread_of


def responses(z):
    """A mean time, a survival, a kink, a turning point and a jump."""
    u = z.sum(axis=1) / np.sqrt(z.shape[1])
    v = z[:, -1]
    mean = np.exp(0.4 * u) * (3 - np.log(0.1 * np.exp(0.2 * v)))
    others = [np.exp(-3 * np.exp(0.4 * u)), np.abs(u - 0.5) + v / 5, u**2 + v / 10, (u > 1) + v / 5]
    return np.column_stack([mean, *others])


@pytest.mark.parametrize("inputs", [1, 2, 3])
def test_intervals_cover_and_the_misfit_shows(inputs):
    truth = responses(np.random.default_rng(0).normal(size=(400_000, inputs)))
    nodes = surrogate.nodes(inputs, 4 * surrogate.first_node_count(inputs))
    draws = normal_draws(inputs, 2048).reshape(-1, inputs)
    fits = surrogate.interpolated(nodes, responses(nodes), draws)
    whole, *halves = (spread_of(each.reshape(-1, 2048, 5)) for each in fits)
    misfit = surrogate.disagreement(fits) / whole.statistics[0, 1]
    is_rough = misfit > surrogate.GOOD_FIT
    blur = is_rough * surrogate.disagreement(fits)
    (mean, sd, low, high), errors = whole.checked_by(halves, blur).statistics
    covered = np.mean((low <= truth) & (truth <= high), axis=0)
    assert np.all(covered > 0.94) and np.all(covered[~is_rough] < 0.96)
    assert misfit[0] < 1e-3 and misfit[4] > 0.1
    assert np.all(np.abs(mean - truth.mean(axis=0)) < 4 * np.hypot(errors[0], sd / 600))
    assert np.all(np.abs(sd - truth.std(axis=0)) < 4 * np.hypot(errors[1], sd / 400))


def test_nodes_without_a_value_are_left_out():
    nodes = surrogate.nodes(2, 32)
    assert np.array_equal(surrogate.nodes(2, 64)[:32], nodes)
    values = np.column_stack([nodes @ [1, 2], np.full(32, np.nan), nodes[:, 0] ** 2])
    values[nodes[:, 0] > 1, 2] = np.nan
    fits = surrogate.interpolated(nodes, values, np.array([[0.5, -1.0]]))
    np.testing.assert_allclose(fits[0, 0], [-1.5, np.nan, 0.25])
