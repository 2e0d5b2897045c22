"""`select`: who answers, and why nobody does."""

from dataclasses import dataclass
from unittest.mock import patch

import numpy as np
import pytest
from support import L_SHAPE

from escape_core import (
    Annulus,
    Ball,
    Channel,
    Cylinder,
    Disk,
    Ellipse,
    Exit,
    Outline,
    Rectangle,
    Sector,
    Spheroid,
    Trap,
    problem,
    select,
    solve,
    solve_flow,
)
from escape_core.problem import KnownTransform, Problem, register_solver
from escape_core.requests import REQUESTS
from sweeps.grid.quantities import QUANTITIES
from sweeps.grid.quantity import START


def test_the_choice_follows_the_values():
    chosen = select(
        "ball", {"eps": 0.1, "pores": [1, 5, 1], "trap_z": 0.5, "trap_radius": [0, 0, 0.1]}
    )
    assert chosen.solver["gmfpt"].tolist() == ["modes", "caps", "mesh"]
    assert not any(chosen.reason) and 0 < 10 * chosen.seconds[0] < chosen.seconds[1:].min()
    chosen = select(Outline(0.1, L_SHAPE), {"smoothing": [0, 0.1]}, ["gmfpt", "global_std"])
    assert chosen.solver["gmfpt"].tolist() == ["mesh", "boundary integral"]
    assert chosen.solver["global_std"].tolist() == ["mesh", "mesh"]


@pytest.mark.parametrize(
    ("shape", "name", "values", "quantity"),
    [
        (Cylinder(0.1, 1), "pores", [1, 5], "gmfpt"),
        (Rectangle(0.1, 1), "mu", [0, 5], "gmfpt"),
        (Ellipse(0.1, 0.5), "mu", [0, -1], "gmfpt"),
        (Disk(0.1, pores=3), "seed", [-1, 0], "gmfpt"),
        (Disk(0.1), "at", [np.pi, 1], "mfpt"),
        (Disk(0.1), "exit_x", [-2, 2], "mfpt"),
        (Disk(0.1, traps=[Trap(x=0.3, radius=0.1)]), "at", [np.pi, 1], "gmfpt"),
        (Rectangle(0.1, 1), "at", [np.pi, 1], "gmfpt"),
        (Sector(0.1, 1), "at", [np.pi, 1], "gmfpt"),
    ],
)
def test_what_a_shape_cannot_have_is_refused_by_name(shape, name, values, quantity):
    chosen = select(shape, {name: values}, [quantity])
    assert chosen.reason[0] == "" and chosen.reason[1].startswith(f"{name} asks for")
    assert chosen.solver[quantity][0] and not chosen.solver[quantity][1]


def test_what_does_not_change_the_answer_stays_valid():
    assert not any(select(Disk(0.1), {"at": [1, 2], "r_c": 0.5, "kappa_far": 2}).reason)
    assert not any(select(Disk(0.1), {"trap_radius": 0, "trap_z": 1}, method="matrix").reason)


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda: select("blob"), "geometry must be"),
        (lambda: select("annulus", {"eps": 0.1}), "needs r_c"),
        (lambda: select("disk", {"eps": 0.1, "radius": 2}), "'radius' is not a parameter"),
        (lambda: select("disk", {"eps": 0.1, "at_2": 1}), "exit 2 needs"),
        (lambda: select(Disk(0.1), quantities=["time"]), "no quantity 'time'"),
        (lambda: solve(Ball(0.1, pores=3)).solver("decay_rates"), "only the first"),
        (lambda: solve(Ellipse(1e-3, 0.5, pores=501)).gmfpt(), "500 pores"),
        (lambda: Ellipse(0.3, 0.5, pores=9), "pores overlap"),
        (lambda: Ellipse(0.1, 0.5, pores=2, more_exits=[Exit(1, 0.1)]), "not both"),
        (lambda: Ball("all", pores=2), "no room"),
    ],
)
def test_refusals(ask, cause):
    with pytest.raises(ValueError, match=cause):
        ask()


def test_a_rod_leaves_no_slip_length_and_takes_no_profile():
    flow = solve_flow(Channel(1, 2, traps=[Trap(x=1, y=1, radius=0.3)]))
    for ask in (flow.slip_length, lambda: flow.velocity(t=1, initial=np.sin)):
        with pytest.raises(ValueError, match="without rods"):
            ask()


def test_a_solution_names_the_fallback_once_it_has_answered():
    solution = solve(Ellipse(0.3, 0.5))
    solution.mfpt(x=0.1)
    assert solution.solver("mfpt") == "boundary integral"
    solution.mfpt(x=0.999)
    assert solution.solver("mfpt") == solution.solver("survival") == "mesh"


def test_a_registered_solver_comes_first_for_every_quantity():
    @dataclass(frozen=True, kw_only=True)
    class Seven(Problem):
        place = decay_rates = None

        @classmethod
        def pose(cls, geometry, cells, settings):
            rows = np.arange(cells["eps"].size)
            yield rows, cls(settings=settings, numbers=rows)

        def transform(self, query, size):
            return KnownTransform.to_rounding(np.full((1, 1, 1), 7.0), np.ones((1, 1, 1)))

    with (
        patch.object(problem, "SOLVERS", solvers := []),
        patch("escape_core.selection.SOLVERS", solvers),
    ):
        register_solver(Seven)
        assert solve(Ellipse(0.1, 0.5)).gmfpt() == 7
        assert solve(Ellipse(0.1, 0.5)).solver() == "Seven"
        assert solve(Annulus(0.1, 0.5)).solver("capture_rate") == "modes"  # which it lacks


def test_the_sweeps_and_the_solvers_know_the_same_quantities():
    assert REQUESTS.keys() == QUANTITIES.keys()
    for name, quantity in QUANTITIES.items():
        assert REQUESTS[name].from_point == (START in quantity.axes)
        assert REQUESTS[name].is_flow == quantity.channel_only


@pytest.mark.parametrize(
    ("shape", "mean"),
    [
        (Disk("all"), 1 / 8),
        (Sector(np.inf, 0.7), 1 / 8),
        (Ball("all", kappa=2), 1 / 15 + 1 / 6),
        (Rectangle("all", 2), 4 / 3),
        (Ellipse("all", 0.5), 1 / 20),
        (Spheroid("all", 0.5), 1 / 30),
        (Outline("all", [(0, 0), (2, 0), (1, np.sqrt(3))]), 1 / 20),
    ],
)
def test_the_whole_wall(shape, mean):
    assert solve(shape).gmfpt() == pytest.approx(mean, rel=1e-8)


def test_a_cylinders_whole_wall_has_both_ends():
    rate = solve(Cylinder("all", 2)).decay_rates(1)
    assert rate == pytest.approx(2.404825557695773**2 + np.pi**2 / 4, rel=1e-8)


def test_pores_along_a_wall():
    circle = solve(Ellipse(0.05, 1, pores=7, kappa=30), rtol=1e-6)
    disk = solve(Disk(0.05, pores=7, kappa=30))
    assert circle.mfpt(x=0.3, y=0.2) == pytest.approx(disk.mfpt(x=0.3, y=0.2), rel=1e-6)
    shares = [each.splitting([2, 7], x=0.3, y=0.6) for each in (circle, disk)]
    assert shares[0] == pytest.approx(shares[1], abs=1e-6)
    listed = Outline(
        0.1, L_SHAPE, 1, more_exits=[Exit(1 + np.pi, 0.1)], traps=[Trap(x=1, y=0.5, radius=0.1)]
    )
    even = Outline(0.1, L_SHAPE, 1, pores=2, traps=listed.traps)
    shares = [solve(each, rtol=1e-4).splitting([1, 2, 3]) for each in (listed, even)]
    assert shares[0] == pytest.approx(shares[1], abs=1e-4)
