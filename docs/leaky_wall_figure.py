"""Draw docs/leaky_wall.png: how well a uniformly leaky wall stands in for even pores."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm

from escape_core import Ball, solve
from workflows.plots import style

PORES = [10, 30, 100, 300, 1000, 3000]
COVERED = [1e-5, 1e-4, 1e-3, 1e-2, 0.05, 0.2]
EARLY = 0.01


def errors(pores, covered):
    """In per cent: of the mean, and of the share that has left when the wall has lost `EARLY`."""
    eps = 2 * np.arcsin(np.sqrt(covered / pores))
    exact = solve(Ball(eps, pores=pores), rtol=1e-5)
    mean = exact.gmfpt()
    usual = solve(Ball(np.pi, kappa=pores * eps / np.pi))
    matched = solve(Ball(np.pi, kappa=1 / (3 * (mean - 1 / 15))))
    gone = 1 - exact.survival(matched.quantile(EARLY))
    return 100 * (usual.gmfpt() / mean - 1), 100 * (EARLY / gone - 1)


def draw(axes, values, title):
    axes.imshow(np.abs(values), origin="lower", aspect="auto", cmap="Oranges", norm=LogNorm(1, 300))
    for (row, column), value in np.ndenumerate(values):
        weight = "bold" if abs(value) < 1 else "normal"
        axes.text(column, row, f"{value:.2g}", ha="center", va="center", size=8, weight=weight)
    axes.set_xticks(range(len(PORES)), PORES)
    axes.set_yticks(range(len(COVERED)), [f"{100 * each:g}" for each in COVERED])
    axes.set(xlabel="number of pores N", ylabel="share of the wall that is pores (%)", title=title)


def main(folder):
    table = np.array([[errors(pores, covered) for pores in PORES] for covered in COVERED])
    figure, (left, right) = style.panels(1, 2, (4.4, 3.4))
    draw(left, table[..., 0], "the mean, with κ = Nε/π")
    draw(right, table[..., 1], "the first 1 %, with κ fitted to the mean")
    style.caption(
        figure, "The leaky wall's error in per cent, from a uniform start. Bold: within 1 %."
    )
    style.save(figure, Path(folder), "leaky_wall", ["png"])


if __name__ == "__main__":
    with style.styled():
        main(*sys.argv[1:])
