"""The rational model of the caps' flow, against a solve at every node."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from escape_core import Ball, Exit, Shell, solve
from escape_core.numerics.rational import interpolated
from escape_core.solvers.caps import coupling, flow_model, problem

TIMES = np.geomspace(2e-3, 5, 12)


def test_a_rational_function_is_found_from_few_samples():
    def function(p):
        return 2 + 1 / (p + 1) + 30 / (p + 100)

    samples = np.array([0.5, 3j, -20 + 200j])
    targets = np.array([0, -0.5, 1e4j, 3j])
    assert_allclose(interpolated(samples, function(samples), targets), function(targets), 1e-10)


@pytest.mark.parametrize(
    ("shape", "question"),
    [
        (Ball(0.05, pores=40), ("survival", TIMES)),
        (Shell(0.1, 0.5, pores=6, kappa=20, kappa_far=0.1), ("density", TIMES)),
        (Ball(0.5, more_exits=[Exit(1, 0.1)], k_on=2, k_off=1), ("quantile", [0.01, 0.9])),
    ],
)
def test_it_agrees_and_saves_solves(shape, question, monkeypatch):
    systems = []
    build = coupling.System
    monkeypatch.setattr(coupling, "System", lambda *x: systems.append(0) or build(*x))
    modelled = solve(shape, rtol=1e-6)._estimate(*question)
    few = len(systems)
    monkeypatch.setattr(problem, "FEWEST_NODES", np.inf)
    direct = solve(shape, rtol=1e-6)._estimate(*question)
    assert modelled.converged.all() and len(systems) - few > 2 * few
    assert np.all(np.abs(modelled.value - direct.value) <= modelled.error + direct.error)


@pytest.mark.parametrize("most_samples", [6, flow_model._MOST_SAMPLES])
def test_a_model_that_runs_out_of_samples_costs_no_accuracy(most_samples, monkeypatch):
    """In so thin a shell, rounding decides whether even the largest model is good enough."""
    shape = Shell(0.1, 0.8, pores=6, kappa=20, kappa_far=0.1)
    monkeypatch.setattr(flow_model, "_MOST_SAMPLES", most_samples)
    modelled = solve(shape, rtol=1e-6)._estimate("density", TIMES)
    monkeypatch.setattr(problem, "FEWEST_NODES", np.inf)
    direct = solve(shape, rtol=1e-6)._estimate("density", TIMES)
    assert modelled.converged.all()
    assert np.all(np.abs(modelled.value - direct.value) <= modelled.error + direct.error)


@pytest.mark.parametrize(
    ("shape", "question"),
    [
        (Ball(0.25, pores=2), ("survival", 0.062)),
        (Ball(0.22, mu=21, pores=3), ("density", 0.086)),
    ],
)
def test_the_error_holds_at_one_early_time_whatever_was_asked_before(shape, question, monkeypatch):
    solution = solve(shape, rtol=1e-6)
    modelled = solution._estimate(*question)
    solution.quantile(0.01), solution.density(question[1])
    assert solution._estimate(*question).value == pytest.approx(modelled.value, abs=1e-12)
    monkeypatch.setattr(problem, "FEWEST_NODES", np.inf)
    direct = solve(shape, rtol=1e-8)._estimate(*question)
    assert abs(modelled.value - direct.value) <= modelled.error + direct.error
