"""Curves and the regions that they enclose, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ellipe
from support import L_SHAPE

from escape_core import Annulus, Cylinder, Outline, Trap
from escape_core.geometry.boundary import Opening, pierced
from escape_core.geometry.curves import Arc, Line
from escape_core.geometry.enclosure import area, enclosure_of, perimeter
from escape_core.geometry.small_holes import with_small_holes_filled
from escape_core.geometry.smooth_curves import ellipse_arc, smoothed
from escape_core.geometry.tracing import Tracing, corners

SQUARE = ((0, 0), (4, 0), (4, 4), (0, 4))


@pytest.mark.parametrize(
    ("curve", "length"),
    [
        (Line((1, 1), (4, 5)), 5),
        (Arc((1, 0), 2, 1, -0.5), 3),
        (ellipse_arc(0.3), 4 * ellipe(1 - 0.3**2)),
    ],
)
def test_a_curve_runs_at_unit_speed_along_its_tangent(curve, length):
    assert curve.length == pytest.approx(length, rel=1e-12)
    along = np.linspace(0.1, length - 0.1, 9)
    velocity = (curve.at(along + 1e-5) - curve.at(along - 1e-5)) / 2e-5
    assert_allclose(velocity, curve.tangent(along), atol=1e-7)
    assert_allclose(np.hypot(*velocity.T), 1, atol=1e-7)


def test_smoothing_moves_a_right_angle_inwards_by_a_known_distance():
    corner = smoothed(SQUARE, 0.2).at(np.zeros(1))
    assert_allclose(corner, 0.2 / np.sqrt(2 * np.pi), rtol=1e-9)


def test_an_exit_runs_round_the_end_of_a_closed_wall():
    loop = pierced([Arc((0, 0), 1, 0, 2 * np.pi)], [Opening(1, 0.1, 0.3, np.inf)], is_closed=True)
    assert [piece.way_out for piece in loop] == [1, None, 1]
    assert_allclose([piece.length for piece in loop], [0.4, 2 * np.pi - 0.6, 0.2])


def test_areas_and_volumes():
    walls = Outline(0.1, L_SHAPE).walls()
    assert (area(walls), perimeter(walls)) == pytest.approx((3, 8))
    assert area(Annulus(0.1, 0.5).walls()) == pytest.approx(0.75 * np.pi)
    volume, areas = enclosure_of(
        Cylinder(0.5, 3, traps=[Trap(z=1, radius=0.3)]).boundary()
    ).measures
    assert volume == pytest.approx(np.pi * (3 - 4 / 3 * 0.3**3))
    assert areas.sum() == pytest.approx(np.pi * (8 + 4 * 0.3**2))


def test_points_are_inside_outside_or_on_a_wall():
    region = enclosure_of(Outline(0.1, L_SHAPE, traps=[Trap(x=0.5, y=0.5, radius=0.2)]).boundary())
    is_inside, piece = region.locate(np.array([[0.2, 1.5], [1.5, 1.5], [0.5, 0.5], [0.7, 0.5]]))
    assert is_inside.tolist() == [True, False, False, True]
    assert piece.tolist() == [-1, -1, -1, len(region.boundary.pieces) - 1]


def test_a_tracing_loses_spurs_straight_vertices_and_pinholes():
    spur = [(0, 0), (2, 0), (2, -3), (2, 0), (4, 0), (4, 4), (0, 4)]
    assert_allclose(corners(Tracing.of(spur).points, is_closed=True), SQUARE)
    holes = [np.add(np.multiply(SQUARE, size), shift) for size, shift in ((0.01, 0.5), (0.3, 2))]
    kept = with_small_holes_filled(Tracing.of(SQUARE, holes), 0.1).holes
    assert_allclose(kept, holes[1:])
