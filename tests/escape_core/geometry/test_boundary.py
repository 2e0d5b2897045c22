"""A boundary is closed, encloses the shape's area, and has exits of the right size."""

import numpy as np
import pytest

from escape_core import Annulus, Ball, Channel, Disk, Exit, Sector, Shell
from escape_core.geometry.boundary import Kind


@pytest.mark.parametrize(
    ("geometry", "area", "lengths"),
    [
        (Disk(0.2, more_exits=[Exit(0.05, 0.3, kappa=1)]), np.pi, {"EXIT": 0.4, "LEAKY": 0.6}),
        (Disk(np.pi), np.pi, {"EXIT": 2 * np.pi, "WALL": 0}),
        (Annulus(0.1, 2, kappa_far=1), 3 * np.pi, {"EXIT": 0.2, "FAR": 4 * np.pi}),
        (Sector(0.1, 0.5, kappa=2), 0.5, {"LEAKY": 0.2, "WALL": 2.8}),
        (Channel(1, 3), 6 * np.pi, {"EXIT": 2, "FAR": 2 * np.pi}),
        (Ball(0.3), np.pi / 2, {"EXIT": 0.3, "AXIS": 2}),
        (Shell(0.3, 0.5), 3 * np.pi / 8, {"EXIT": 0.3, "AXIS": 1}),
    ],
)
def test_boundaries(geometry, area, lengths):
    boundary, areas = geometry.boundary(), []
    for loop in boundary.loops:
        lines = [piece.points(1e-3) for piece in loop]
        for before, after in zip(lines, lines[1:] + lines[:1], strict=True):
            assert np.allclose(before[-1], after[0])
        x, y = np.vstack(lines).T
        areas.append(abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2)
    assert areas[0] - sum(areas[1:]) == pytest.approx(area, 1e-5)
    for kind, length in lengths.items():
        total = sum(piece.length for piece in boundary.pieces if piece.kind is Kind[kind])
        assert total == pytest.approx(length)
