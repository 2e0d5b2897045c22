import numpy as np
import pytest
from numpy.testing import assert_allclose

from escape_core import Channel, Rectangle, solve, solve_flow
from escape_core.checks.fem import FiniteElements


@pytest.mark.parametrize("lid", ["no_slip", "free"])
@pytest.mark.parametrize("eps", [0.01, 1, 3])
def test_a_deep_channel_has_philips_slip_length(eps, lid):
    flow = solve_flow(Channel(eps, 30, lid))
    assert flow.slip_length() == pytest.approx(-2 * np.log(np.sin(eps / 2)), rel=1e-12)


def test_slip_length_gives_the_flow_rate_of_a_uniform_floor():
    flow = solve_flow(Channel(0.8, 0.5))
    slip = flow.slip_length()
    poiseuille = 2 * np.pi * 0.5**3 / 12
    assert flow.flow_rate() == pytest.approx(poiseuille * (1 + 3 * slip / (0.5 + slip)), rel=1e-8)


def test_a_free_lid_is_the_exit_problem():
    assert solve_flow(Channel(1, 2, "free")).velocity(1, 1) == solve(Rectangle(1, 2)).mfpt(1, 1)


def test_start_up_begins_at_rest_and_ends_steady():
    flow = solve_flow(Channel(1, 2))
    assert_allclose(
        flow.velocity(1, 1, [0, 1e-3, 1e4, np.inf]),
        [0, 1e-3, *[flow.velocity(1, 1)] * 2],
        atol=1e-9,
    )
    assert flow.velocity([0, 2], np.pi, 1).tolist() == [0, 0]


@pytest.mark.parametrize(("lid", "shape"), [("no_slip", np.sin), ("free", lambda x: np.cos(x / 2))])
def test_an_initial_mode_decays_at_its_rate(lid, shape):
    flow, t = solve_flow(Channel(np.pi, np.pi, lid)), np.array([0, 1e-3, 0.5, 4])
    decay = np.exp(-t * (1 if lid == "no_slip" else 0.25))
    assert_allclose(
        flow.velocity(1, 2, t, shape) - flow.velocity(1, 2, t), shape(1) * decay, atol=1e-9
    )
    assert_allclose(
        flow.velocity(t=t, initial=shape) - flow.velocity(t=t), 2 / np.pi * decay, atol=1e-9
    )


def test_an_initial_step():
    flow, n = solve_flow(Channel(np.pi, np.pi)), np.arange(1, 400)
    series = np.sum(2 / np.pi * (1 - np.cos(n)) / n * np.sin(1.1 * n) * np.exp(-0.01 * n**2))
    left = flow.velocity(1.1, 0, 0.01, lambda r: 1.0 * (r < 1)) - flow.velocity(1.1, 0, 0.01)
    assert left == pytest.approx(series, abs=1e-9)


@pytest.mark.parametrize("lid", ["no_slip", "free"])
def test_a_uniform_initial_flow_over_grooves(lid):
    channel, t = Channel(1, 1.5, lid), np.array([0.1, 1])
    flow, fem = solve_flow(channel), FiniteElements(channel, 6, 1e-6)
    truth = 3 * fem.survival(t, 1.2, 2) + fem.startup_velocity(t, 1.2, 2)
    assert_allclose(flow.velocity(1.2, 2, t, lambda r: 3), truth[:, 0], atol=1e-5)
