"""Draw docs/off_centre.png from the store of `off-centre-core`, and print the best places."""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

from escape_core import Disk, Trap, solve
from workflows.plots import style
from workflows.plots.maps import Shape

EPS = 0.13
RADIUS = 0.7


def draw_gains(axes, gains, title):
    """``gains`` are in per cent, over the radius and ε."""
    values = gains.transpose("eps", "trap_radius").values
    axes.imshow(values, origin="lower", aspect="auto", cmap="RdBu", vmin=-130, vmax=130)
    for (row, column), value in np.ndenumerate(values):
        axes.text(column, row, round(value), ha="center", va="center", size=7.5)
    axes.set_xticks(range(values.shape[1]), [f"{x:g}" for x in gains.trap_radius.values])
    axes.set_yticks(range(values.shape[0]), [f"{x:g}" for x in gains.eps.values])
    axes.set(xlabel="radius of the obstacle", ylabel="half-width of the exit ε", title=title)


def draw_times(axes):
    shape = Shape(Disk(EPS, traps=[Trap(x=0.98 - RADIUS, radius=RADIUS, kappa=0)]))
    x, y = shape.plane_grid(401)
    is_inside = (np.hypot(x[:, None], y) < 1) & (np.hypot(x[:, None] - 0.98 + RADIUS, y) > RADIUS)
    rows, columns = np.nonzero(is_inside)
    times = np.full(is_inside.shape, np.nan)
    times[rows, columns] = solve(shape.geometry, rtol=1e-3).mfpt(x=x[rows], y=y[columns])
    mesh = shape.paint_plane(axes, x, y, times)
    axes.figure.colorbar(mesh, label="mean exit time (R²/D)", shrink=0.8)
    axes.set_title(f"the best place, ε = {EPS}, radius {RADIUS}")


def main(store, folder):
    data = xr.open_zarr(store).load()
    gains = 100 * (1 - data.gmfpt / data.gmfpt.isel(case=0, drop=True)).isel(case=slice(1, None))
    by_radius = gains.groupby("trap_radius")
    for radius, group in by_radius:
        best = group.isel(case=group.argmax("case"))
        print(f"radius {radius}: offsets {best.offset.values}, directions {best.direction.values}")
    figure, (left, middle, right) = style.panels(1, 3, (3.8, 3.3))
    draw_times(left)
    draw_gains(middle, by_radius.max(), "time saved at the best place (%)")
    centred = gains.isel(case=gains.offset == 0).swap_dims(case="trap_radius")
    draw_gains(right, centred, "time saved at the centre (%)")
    style.save(figure, Path(folder), "off_centre", ["png"])


if __name__ == "__main__":
    with style.styled():
        main(*sys.argv[1:])
