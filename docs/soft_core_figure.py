"""Draw docs/soft_core.png, and print the walkers' check of its marked points."""

import sys
from pathlib import Path

import numpy as np

from escape_core import Annulus, Disk, Region, solve
from sweeps import Sweep, run_sweep
from sweeps.execution.runner import InProcess
from workflows.plots import style
from workflows.single.crosscheck import walk

RADIUS = 0.7
WIDTHS = (0.05, 0.5)
WALKED = [(0.2, 3), (0.3, 0.2), (2, 3)]  # partition and diffusivity
WALKERS = 4000


def saved(eps, time):
    """In per cent of the bare disk's."""
    return 100 * (1 - time / solve(Disk(eps)).gmfpt())


def draw(axes, eps):
    grid = {"geometry": "disk", "eps": eps, "region_radius": RADIUS, "start": "equilibrium"}
    grid |= {"region_diffusivity": np.geomspace(0.01, 100, 41)}
    grid |= {"region_partition": np.geomspace(0.01, 10, 61)}
    gains = saved(eps, run_sweep(Sweep(grid)).gmfpt).transpose("region_diffusivity", ...)
    x, y = gains.region_partition, gains.region_diffusivity
    filled = axes.contourf(x, y, gains, np.arange(-40, 41, 5), cmap="RdBu", extend="both")
    axes.contour(x, y, gains, [0], colors="black")
    axes.plot(*np.transpose(WALKED), "k.")
    axes.set(xscale="log", yscale="log", title=f"ε = {eps}")
    axes.set(xlabel="the core's partition", ylabel="the core's relative diffusivity")
    best = gains.isel(gains.argmax(...))
    print(f"ε = {eps}: a hard core saves {saved(eps, solve(Annulus(eps, RADIUS)).gmfpt()):.1f} %")
    print(f"  best: {best:.1f} % at {best.region_partition:.2f}, {best.region_diffusivity:.0f}")
    print(f"  the largest partition that helps: {x.where((gains > 0).any(y.name)).max():.2f}")
    return filled


def check(eps):
    for partition, diffusivity in WALKED:
        core = Region(radius=RADIUS, partition=partition, diffusivity=diffusivity)
        shape = Disk(eps, regions=[core])
        times = walk(shape, "equilibrium", WALKERS, 0, InProcess())
        exact = solve(shape).gmfpt(start="equilibrium")
        error = times.std() / np.sqrt(WALKERS)
        print(
            f"  {partition}, {diffusivity}: saves {saved(eps, exact):.1f} %; {exact:.4f}, and the "
            f"walkers {times.mean():.4f} ± {error:.4f}"
        )


def main(folder):
    figure, panels = style.panels(1, 2, (4.0, 3.3))
    for axes, eps in zip(panels, WIDTHS, strict=True):
        filled = draw(axes, eps)
        check(eps)
    figure.colorbar(filled, ax=panels, label="time saved (%)")
    style.save(figure, Path(folder), "soft_core", ["png"])


if __name__ == "__main__":
    with style.styled():
        main(*sys.argv[1:])
