"""Each numerical tool against SciPy or a closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from escape_core.numerics import nested_solve
from escape_core.numerics.cache import Cache
from escape_core.numerics.contour import Contour
from escape_core.numerics.error_control import refine, truncations
from escape_core.numerics.quadrature import Panels, graded
from escape_core.numerics.rows import distinct_rows, equal_rows, pieces
from escape_core.numerics.special import (
    bessel_orders,
    exp_difference,
    hankel_envelopes,
    mean_decay,
)


def test_the_cache_drops_what_was_used_longest_ago_before_it_builds():
    cache = Cache(2)
    for key in "aba":
        cache.get(key, key.upper)
    assert cache.get("c", lambda: "b" in cache) is False
    assert cache.get("a", lambda: "rebuilt") == "A"


def test_the_contour_inverts_a_transform_with_a_branch_cut():
    contour = Contour(np.array([10.0]), 3, np.zeros(1), (0.0, 0.0))
    shares = np.geomspace(1e-3, 1, 7)[None]
    transform = (np.exp(-np.sqrt(contour.p)) / contour.p)[:, :, None]
    values = contour.sums(contour.kernel(shares), transform)[0, :, 0]
    assert_allclose(values, special.erfc(0.5 / np.sqrt(10 * shares[0])), atol=1e-11)


def test_refinement_stops_at_the_tolerance_with_an_honest_error():
    used = []

    def compute(size, *_):
        used.append(size)
        sums = [np.sum(np.arange(1.0, n + 1) ** -4) for n in truncations(size)]
        return np.reshape(sums, (3, 1, 1, 1)), np.zeros((1, 1, 1)), np.full((1, 1, 1), 1e-4)

    result = refine((6, 12, 24, 48, 96), np.ones((1, 1, 1), bool), compute)
    assert used == [6, 12, 24, 48] and result.converged.all()
    assert abs(result.value - np.pi**4 / 90) < result.error < 1e-4


def test_quadrature_of_a_singularity_and_of_a_fast_wave():
    rule = graded(1.0, 1e-14, 16)
    assert np.log(rule.points) @ rule.weights == pytest.approx(-1, rel=1e-12)
    panels = Panels(np.array([0.0, 1, 2]), 32)
    weights = panels.oscillating_weights(np.full((1, 2), 500.0))
    exact = (np.exp(2 * (1 + 500j)) - 1) / (1 + 500j)
    assert_allclose(weights @ np.exp(panels.points), exact, rtol=1e-11)


@pytest.mark.parametrize("alpha", [0, 0.5, 1])
def test_bessel_functions_of_many_orders(alpha):
    orders = alpha + 2 * np.arange(12)
    x = np.geomspace(0.01, 900, 40)
    assert_allclose(bessel_orders(alpha, 12, 2, x), special.jv(orders, x[:, None]), atol=1e-13)
    large = x[x > 40]
    expected = special.hankel1e(orders, large[:, None])
    assert_allclose(hankel_envelopes(alpha, 12, 2, large), expected, rtol=1e-12)


def test_differences_of_exponentials_do_not_cancel():
    assert_allclose(mean_decay(np.array([0, 1e-20j, 1])), [1, 1, 1 - np.exp(-1)], rtol=1e-15)
    close = exp_difference(np.array([1.0]), 1 + 1e-12, 1 - 1e-12)
    assert_allclose(close, np.e / 2, rtol=1e-14)
    assert_allclose(exp_difference(np.zeros(1), 2.0, 4.0), np.expm1(2) ** 2 / 8, rtol=1e-14)


@pytest.mark.parametrize("by_ldl", [True, False])
def test_leading_blocks_are_solved_with_the_whole(by_ldl):
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(11, 9, 9))
    matrices = factors @ factors.transpose(0, 2, 1) - 0.5 * np.eye(9)
    sides = rng.normal(size=(11, 2, 9))
    packed, cuts = nested_solve.pack(matrices)[:, None], (9, 7, 6)
    if by_ldl:
        solved = nested_solve.by_ldl(packed, sides, cuts, vectors=True)
    else:
        solved = nested_solve.by_lapack(packed, sides, cuts, counting=True)
    for solution, cut in zip(solved.solutions, cuts, strict=True):
        assert_allclose(solution[..., :cut] @ matrices[:, :cut, :cut], sides[..., :cut], atol=1e-9)
    assert_allclose(solved.negatives, np.sum(np.linalg.eigvalsh(matrices) < 0, axis=1))


def test_rows_are_grouped_by_their_values():
    table = np.array([[1, 2], [0, 5], [1, 2], [1, 5.0]])
    assert sorted(rows.tolist() for rows in equal_rows(table)) == [[0, 2], [1], [3]]
    firsts, kinds = distinct_rows(table)
    assert firsts.size == 3 and np.array_equal(table[firsts][kinds], table)
    assert [len(range(10)[piece]) for piece in pieces(10, 4)] == [4, 4, 2]
