"""Draw docs/front.png: a traced cell's exit times, and the shares of a nucleus's pores."""

import sys
from pathlib import Path

import numpy as np

from escape_core import Ball, Outline, solve
from workflows.plots import style
from workflows.plots.maps import Shape
from workflows.plots.pores import paint_pores

DIFFUSIVITY = 2  # µm²/s
PORES = 200


def draw_point(axes):
    """Lengths are in µm."""
    angles = np.linspace(0, 2 * np.pi, 160, endpoint=False)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    radii = 6 + 1.3 * np.cos(2 * angles) + 0.7 * np.sin(5 * angles)
    for place, height in ((0.3, 4), (2.5, 3), (4.1, 2)):
        radii += height * np.exp(40 * (np.cos(angles - place) - 1))
    nucleus = directions[::4] * (2.4, 1.8) + (0.8, 0)
    cell = Outline(0.5, radii[:, None] * directions, at=4.9, smoothing=0.2, holes=[nucleus])
    shape = Shape(cell, unit="µm")
    x, y = shape.plane_grid(161)
    times = solve(cell, rtol=1e-3).mfpt(x=x[:, None], y=y) / DIFFUSIVITY
    mesh = shape.paint_plane(axes, x, y, times)
    axes.figure.colorbar(mesh, label="mean exit time (s)", shrink=0.75)
    axes.set_title("How long to the red exit, from each start?")


def draw_nucleus(axes):
    nucleus = Ball(0.06, pores=PORES, seed=1)
    shares = solve(nucleus, rtol=1e-5).splitting(np.arange(1, PORES + 1))
    image = paint_pores(axes, nucleus.caps(), 100 * shares)
    axes.figure.colorbar(image, label="share of the exits (%)", shrink=0.75)
    axes.set_title(f"Which of a nucleus's {PORES} pores is used most?")


def main(folder):
    figure = style.Plate(figsize=(9.4, 2.9), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(1, 1.1))
    draw_point(left)
    draw_nucleus(right)
    style.save(figure, Path(folder), "front", ["png"])


if __name__ == "__main__":
    with style.styled(dpi=120):
        main(*sys.argv[1:])
