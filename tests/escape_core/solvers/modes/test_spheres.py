"""Balls and shells against limits and series."""

from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose

from escape_core import Ball, Shell, solve


def test_a_small_cap():
    eps = 1e-4
    rest = solve(Ball(eps), rtol=1e-10).gmfpt() - np.pi / (3 * eps)
    assert rest == pytest.approx((np.log(1 / (2 * eps)) - 0.3) / 3, abs=20 * eps)


@pytest.mark.parametrize("eps", [1e-4, 0.5, 2.5])
def test_diffusion_on_the_sphere(eps):
    exact = -2 * np.log(np.sin(eps / 2)) - np.cos(eps / 2) ** 2
    assert solve(Shell(eps, 1)).gmfpt() == pytest.approx(exact, rel=1e-11)


@pytest.mark.parametrize("r_c", [0.999, 1.001])
def test_a_thin_shell_is_nearly_the_sphere(r_c):
    assert solve(Shell(0.5, r_c)).gmfpt() == pytest.approx(solve(Shell(0.5, 1)).gmfpt(), rel=5e-3)


def test_a_wall_that_is_all_exit():
    solution, n, t = solve(Ball(np.pi)), np.arange(1, 200), np.array([0.003, 0.1, 1])
    modes = np.exp(-np.outer(t, (n * np.pi) ** 2))
    assert_allclose(solution.survival(t), modes @ (6 / (n * np.pi) ** 2), rtol=1e-8)
    at_half = 2 * (-1.0) ** (n + 1) * np.sinc(n / 2)
    assert_allclose(solution.survival(t, 0.5, 1), modes @ at_half, rtol=1e-8)
    assert_allclose(solution.decay_rates(2), [np.pi**2, 4.493409457909064**2], rtol=1e-9)
    assert solve(Ball(np.pi, 2)).mfpt(0.5, 0) == pytest.approx(0.75 / 10, rel=1e-13)
    outside = 8 / 3 * (1 - 1 / 1.5) - (1.5**2 - 1) / 6
    assert solve(Shell(np.pi, 2)).mfpt(1.5, 0) == pytest.approx(outside, rel=1e-13)


def test_a_shell_without_a_core_is_the_ball():
    assert solve(Shell(0.3, 0, 1)).std() == pytest.approx(solve(Ball(0.3, 1)).std(), rel=1e-12)
    with pytest.raises(ValueError, match="diverges"):
        Ball(0.3, -3)


def test_a_notebook_shows_the_sketch():
    lines = ElementTree.fromstring(Shell(0.3, 0.5, kappa_far=1)._repr_svg_())
    assert [line.get("stroke-width") for line in lines] == ["1.2"] * 2 + [
        "4"
    ] * 4  # both halves of the cut
    assert repr(Shell(0.3, 0.5, kappa=2)) == "Shell(eps=0.3, r_c=0.5, mu=0.0, kappa=2.0)"
