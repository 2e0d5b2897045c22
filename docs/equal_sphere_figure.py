"""Draw docs/equal_sphere.png: how wrong a sphere of equal volume is for a flattened nucleus."""

import sys
from pathlib import Path

import numpy as np

from escape_core import Ball, Spheroid, solve
from workflows.plots import style

ASPECTS = (0.7, 0.5, 0.35, 0.25)
PORES = (20, 100, 500, 2000, 5000)
EPS = 0.01  # of the sphere's radius: pores of 80 nm in a nucleus of radius 4 µm


def main(folder):
    figure, (axes,) = style.panels(size=(5.2, 3.6))
    spheres = [solve(Ball(EPS, pores=count), rtol=1e-5).gmfpt() for count in PORES]
    for aspect, colour in zip(ASPECTS, style.COLOURS, strict=False):
        radius = aspect ** (-1 / 3)
        shapes = (Spheroid(EPS / radius, aspect, pores=count) for count in PORES)
        times = [radius**2 * solve(each, rtol=3e-3).gmfpt() for each in shapes]
        errors = 100 * (np.divide(spheres, times) - 1)
        axes.semilogx(PORES, errors, "o-", color=colour, label=f"height / width = {aspect}")
        print(aspect, errors.round(1), flush=True)
    axes.axhline(0, color="0.5", linewidth=0.6)
    axes.set(xlabel="number of pores", ylabel="the sphere's time is too long by (%)")
    axes.legend()
    style.save(figure, Path(folder), "equal_sphere", ["png"])


if __name__ == "__main__":
    with style.styled():
        main(*sys.argv[1:])
