"""An exit with kappa = 0 is a wall; and tails whose first rates all but coincide."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from escape_core import Annulus, Channel, Disk, Exit, Rectangle, Shell, solve, solve_flow

CLOSED = Exit(0, 0.1, kappa=0)


@pytest.mark.parametrize("r_c", [0.6, 1])
def test_a_closed_exit_changes_nothing(r_c):
    closed, plain = solve(Annulus(0.3, r_c, more_exits=[CLOSED])), solve(Annulus(0.3, r_c))
    angles = [0, 0.1, 2]
    for name, arguments in {
        "gmfpt": (),
        "mfpt": (1, angles),
        "std": (),
        "survival": (0.7, 1, angles),
        "density": (0, 1, angles),
        "quantile": ([0.05, 0.11, 0.5],),
        "decay_rates": (),
        "tail_prefactor": (),
    }.items():
        assert_allclose(getattr(closed, name)(*arguments), getattr(plain, name)(*arguments), 1e-7)
    assert_allclose(closed.splitting([1, 2], 1, 0), [1, 0])
    assert closed.exit_density(2, [0, 1]).tolist() == [0, 0] and np.isnan(
        closed.conditional_mfpt(2)
    )


def test_a_ring_whose_first_exit_is_closed():
    ring = solve(Annulus(0.5, 1, kappa=0, more_exits=[Exit(1, 2 - 0.4, kappa=3)]))
    arc = 2 * np.pi - 3.2
    assert ring.gmfpt() == pytest.approx(arc**3 / 12 / (2 * np.pi))
    assert ring.mfpt(1, 1 + np.pi) == pytest.approx(arc**2 / 8)
    assert solve(Annulus(0.3, 1, more_exits=[CLOSED])).gmfpt() == pytest.approx(2.434526, abs=1e-6)


@pytest.mark.parametrize("more", [[], [CLOSED]])
def test_no_drift_pushes_through_a_closed_exit(more):
    sealed = solve(Annulus(0.3, 0.01, 80, kappa=0, kappa_far=1, more_exits=more))
    assert_allclose(sealed.splitting([0, 1]), [1, 0], atol=1e-12)
    # The equilibrium weight of the domain over the rate at the core; the rest is 1/80 of that.
    flux = 1 / 82
    assert sealed.mfpt(1, 0) == pytest.approx(flux * 0.01**-81 + flux * 0.01**-80 / 80, rel=1e-8)


def test_sealed_shapes_against_closed_forms():
    slab = solve(Rectangle(1, 2, kappa=0, kappa_far=np.inf))
    assert slab.mfpt(2, np.pi) == pytest.approx(2) and slab.density(0, 2, np.pi) == 0
    assert_allclose(slab.decay_rates(2), (np.pi / 4) ** 2 + np.array([0, 1]))
    assert slab.survival(0.01) == pytest.approx(1 - np.sqrt(0.01 / np.pi))
    assert solve(Shell(1, 0.5, kappa=0, kappa_far=np.inf)).mfpt(1, 3) == pytest.approx(
        1 / 3 - 1 / 8
    )
    assert solve_flow(Channel(1, 2, kappa=0)).slip_length() == np.inf


def test_closed_exits_around_no_core_are_refused():
    with pytest.raises(ValueError, match="no way out"):
        solve(Annulus(0.3, 0, kappa=0, kappa_far=1, more_exits=[CLOSED])).gmfpt()
    with pytest.raises(ValueError, match="no way out"):
        solve(Disk(0.3, kappa=0, more_exits=[CLOSED])).gmfpt()


@pytest.mark.parametrize("r_c", [0.8, 0.85, 0.88, 0.9, 0.95])
def test_the_tail_of_two_equal_compartments(r_c):
    two = solve(Annulus(0.5, r_c, more_exits=[Exit(0, 0.5)])).tail_prefactor()
    assert two == pytest.approx(solve(Annulus(0.5, r_c, phi=np.pi / 2)).tail_prefactor(), 1e-7)
    assert r_c != 0.9 or two == pytest.approx(0.5805345, abs=1e-7)


def test_the_tail_of_unequal_compartments_is_right_or_flagged():
    def tail(shift):
        solution = solve(Annulus(0.5, 0.95, more_exits=[Exit(shift, 0.5)]))
        return solution._estimate("tail_prefactor")

    resolved, unresolved = tail(1e-4), tail(1e-6)
    assert resolved.converged and resolved.value == pytest.approx(tail(0).value / 2, 1e-3)
    assert abs(unresolved.value - resolved.value) < unresolved.error + 1e-4
