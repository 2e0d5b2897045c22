"""Tables of parameters, and what is derived from them without a solver."""

import pydoc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import L_SHAPE

from escape_core import Annulus, Ball, Disk, Exit, Outline, Rectangle, Shell, Trap
from escape_core.geometry.exits import Exits, half_wall
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.search_hints import allowed_range
from escape_core.geometry.starts import PointStarts
from escape_core.geometry.symmetry import mirror_exits
from escape_core.geometry.validation import all_errors, first_errors


def sets_of(**columns):
    return ParameterSets({name: np.array(values) for name, values in columns.items()})


def test_the_count_needs_no_particular_column():
    sets = sets_of(depth=[1.0, 2, 3])
    assert sets.take(np.array([True, False, True])).row(1) == {"depth": 3}
    assert sets.column("kappa", np.inf).tolist() == [np.inf] * 3
    assert ParameterSets({}, 5).take(slice(2)).count == 2


@pytest.mark.parametrize(
    "shape",
    [
        Annulus(0.1, 0.3, 2, more_exits=[Exit(1, 0.2, kappa=3)], traps=[Trap(x=0.6, radius=0.1)]),
        Shell(0.1, 0.5, more_exits=[Exit(1, 0.2, azimuth=2)]),
        Outline(0.1, L_SHAPE, pores=3, smoothing=0.1),
    ],
    ids=repr,
)
def test_a_shape_comes_back_from_its_row(shape):
    assert type(shape).from_set(shape.parameter_sets()) == shape


def test_each_invalid_set_gets_its_first_broken_rule():
    sets = sets_of(eps=[0.1, -1, 4, 0.1], mu=[0, -5, 0, 0.0], trap_radius=[0, 0, 0, 2.0])
    errors = [
        (np.flatnonzero(rows).tolist(), why) for rows, why in first_errors(all_errors(Disk, sets))
    ]
    assert [rows for rows, _ in errors] == [[1], [2], [3]]
    assert "positive" in errors[0][1] and "exceed pi" in errors[1][1] and "trap" in errors[2][1]


def test_the_gaps_between_exits():
    sets = Disk(0.1, more_exits=[Exit(1, 0.2)]).parameter_sets()
    order, gaps = Exits.of(sets, half_wall(sets)).gaps()
    assert order.tolist() == [[1, 0]]
    assert_allclose(gaps, [[np.pi - 1.3, np.pi + 0.7]])


@pytest.mark.parametrize("seed", [None, 3])
def test_pores_cover_a_sphere_without_overlap(seed):
    caps = Ball(0.05, pores=500, seed=seed).caps()
    assert caps.closest_pair()[2] >= 0.1
    assert np.linalg.norm(caps.centres.mean(axis=0)) < (0.1 if seed else 0.005)


def test_a_search_is_told_what_fits():
    assert allowed_range(Disk, "eps", sets_of(eps=[0.1], pores=[4]))[1] == np.pi / 4
    assert allowed_range(Disk, "pores", sets_of(eps=[0.1], pores=[4]))[1] == 31
    assert allowed_range(Annulus, "r_c", sets_of(eps=[0.1], r=[0.7]))[1] == 0.7
    assert allowed_range(Rectangle, "depth", sets_of(eps=[0.1], r=[2.0]))[0] == 2
    outline = Outline(0.1, L_SHAPE, pores=8).parameter_sets()
    assert allowed_range(Outline, "eps", outline)[1] == pytest.approx(0.5)


def test_a_mirror_swaps_pores():
    assert mirror_exits(Disk(0.1, pores=4)).tolist() == [0, 1, 4, 3, 2]
    assert mirror_exits(Ball(0.1, pores=4)) is None


def test_many_start_points_are_split_without_loss():
    x, y = np.random.default_rng(0).random((2, 1000))
    pieces = list(PointStarts.of(x=x, y=y).pieces())
    assert sorted(np.concatenate([points for points, _ in pieces])) == list(range(1000))
    for points, piece in pieces:
        assert len(piece) <= 256 and np.array_equal(piece["y"][0], y[points])


def test_the_help_of_a_shape_is_for_its_users():
    text = pydoc.render_doc(Ball, renderer=pydoc.plaintext)
    assert "half-angle" in text and "ParameterSets" not in text and len(text.splitlines()) < 70
