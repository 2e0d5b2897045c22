"""One figure for any quantity of any sweep: maps, heat maps or lines, as its axes allow."""

from itertools import product

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweeps.grid.axes import AXES
from sweeps.storage.block import Status
from workflows.plots import style
from workflows.plots.maps import Shape
from workflows.single import geometry_of

_MOST_POINTS = 600
_MOST_PANELS = 6
_MOST_LINES = 6
_DENSE = 10  # values, from which an axis can carry a heat map


def _reduced(data: xr.Dataset, drawn: list[str], split: dict[str, int]) -> xr.Dataset:
    """Thin the ``drawn`` and ``split`` dimensions, and hold the others at their middle."""
    picks: dict[str, object] = {}
    for dim, size in data.sizes.items():
        order = np.argsort(data[dim].values) if data[dim].dtype.kind == "f" else np.arange(size)
        if dim in drawn or dim in split:
            picks[str(dim)] = order[style.spread_out(size, split.get(str(dim), _MOST_POINTS))]
        else:
            picks[str(dim)] = order[size // 2 if data[dim].dtype.kind == "f" else 0]
    return data.isel(picks).load(scheduler="synchronous")


def _share(data: xr.Dataset, dims: list[str], budget: int) -> dict[str, int]:
    """How many values of each dimension fit in ``budget`` panels or lines."""
    shares = {}
    for dim in dims:
        if (count := min(data.sizes[dim], budget)) > 1:
            shares[dim], budget = count, budget // count
    return shares


def _cuts(data: xr.Dataset, dims: list[str]) -> list[xr.Dataset]:
    places = product(*(range(data.sizes[dim]) for dim in dims))
    return [data.isel(dict(zip(dims, place, strict=True))) for place in places]


def _frame(
    data: xr.Dataset, across: dict[str, int], title: str, size: tuple[float, float]
) -> tuple[Figure, list[tuple[Axes, xr.Dataset]]]:
    cuts = _cuts(data, list(across))
    columns = 2 if len(cuts) == 4 else min(len(cuts), 3)
    figure, axes = style.panels(-(-len(cuts) // columns), columns, size, title)
    for spare in axes[len(cuts) :]:
        spare.remove()
    for each, cut in zip(axes, cuts, strict=False):
        each.set_title(style.setting(cut.coords, list(across)))
    doubts = [
        f"{count} {status.name.lower()}"
        for status in (Status.UNCONVERGED, Status.PENDING, Status.FAILED)
        if (count := int((data.status == status).sum()))
    ]
    note = f" (cells: {', '.join(doubts)})" if doubts else ""
    figure.supxlabel(style.fixed_setting(data) + note, fontsize=8.5, color="0.3")
    return figure, list(zip(axes, cuts, strict=False))


def _maps(data: xr.Dataset, name: str, radial: str, title: str) -> Figure:
    others = [str(dim) for dim in data[name].dims if dim not in (radial, "theta")]
    across = _share(data, others[::-1], _MOST_PANELS)
    data = _reduced(data, [radial, "theta"], across)
    figure, frames = _frame(data, across, title, (3.9, 3.3))
    norm, mesh = style.colour_scale(data[name].values), None
    for axes, cut in frames:
        if cut.status == Status.INVALID:
            axes.text(0.5, 0.5, "invalid", ha="center", transform=axes.transAxes)
        if cut.status in (Status.INVALID, Status.PENDING):
            axes.set_axis_off()
            continue
        shape, r = Shape(geometry_of(cut.coords)), cut[radial].values
        r = r if radial == "r" else shape.radii(r)
        mesh = shape.paint(axes, r, cut.theta.values, cut[name].values, norm=norm)
        legend = axes.get_legend_handles_labels()
    if mesh is not None:
        figure.colorbar(
            mesh, ax=[axes for axes, _ in frames], label=style.label(data[name]), shrink=0.85
        )
        figure.legend(*legend, loc="lower right")
    return figure


def _heat_maps(data: xr.Dataset, name: str, dims: list[str], title: str) -> Figure:
    x, y = sorted(dims[:2], key=list(AXES).index)
    across = _share(data, dims[:1:-1], _MOST_PANELS)
    data = _reduced(data, [x, y], across)
    figure, frames = _frame(data, across, title, (4.4 if across else 5.6, 3.5))
    norm = style.colour_scale(data[name].values)
    for axes, cut in frames:
        values = np.ma.masked_invalid(cut[name].transpose(y, x).values)
        mesh = axes.pcolormesh(
            cut[x], cut[y], values, norm=norm, shading="gouraud", rasterized=True
        )
        if values.count() and np.ptp(values) > 1e-6 * np.abs(values).max():
            levels = norm.inverse(np.linspace(0, 1, 11)[1:-1])
            axes.contour(cut[x], cut[y], values, levels, colors="white", linewidths=0.4)
        doubtful = (cut.status == Status.UNCONVERGED).broadcast_like(cut[name]).transpose(y, x)
        rows, columns = np.nonzero(doubtful.values)
        axes.plot(cut[x].values[columns], cut[y].values[rows], "x", color="red", markersize=3)
        for side, dim in (("x", x), ("y", y)):
            scale = "log" if style.spaced_by_ratio(cut[dim].values) else "linear"
            axes.set(**{f"{side}label": style.label(cut[dim]), f"{side}scale": scale})
        if x == "eps" and np.all(cut.geometry == "channel") and axes.get_xscale() == "linear":
            top = axes.secondary_xaxis(
                "top", (lambda e: np.divide(e, np.pi), lambda f: np.multiply(f, np.pi))
            )
            top.set_xlabel("no-slip fraction ε/π")
            axes.set_xlabel("half-width of the no-slip strip ε")
    figure.colorbar(mesh, ax=[axes for axes, _ in frames], label=style.label(data[name]))
    return figure


def _lines(data: xr.Dataset, name: str, dims: list[str], title: str) -> Figure:
    x, rest = dims[0], dims[1:]
    series = _share(data, rest[:1], _MOST_LINES)
    across = _share(data, rest[1:], _MOST_PANELS)
    data = _reduced(data, [x], series | across)
    figure, frames = _frame(data, across, title, (4.2 if across else 5.4, 3.3))
    names = data[x].dtype.kind != "f"
    where = data[x].values.tolist()
    finite = data[name].values[np.isfinite(data[name].values)]
    top = finite.max(initial=0)
    wide = (
        finite.size
        and finite.min() >= 0
        and finite.min() < 1e-2 * top
        and np.median(finite) < 0.05 * top
    )
    for axes, cut in frames:
        for line in _cuts(cut, list(series)):
            mark = "o" if names else "o-" if len(where) < 16 else "-"
            axes.plot(
                where,
                line[name],
                mark,
                markersize=4,
                label=style.setting(line.coords, list(series)),
            )
            doubtful = line[name].where(line.status == Status.UNCONVERGED)
            axes.plot(where, doubtful, "x", color="red", markersize=4)
        axes.set(xlabel=style.label(data[x]), ylabel=style.label(data[name]))
        if style.spaced_by_ratio(data[x].values):
            axes.set_xscale("log")
        if wide:
            axes.set(yscale="log", ylim=(max(finite.min(), 1e-5 * top) / 1.5, 1.5 * top))
    if series:
        frames[0][0].legend()
    return figure


def draw_quantity(dataset: xr.Dataset, name: str, own_axes: tuple[str, ...]) -> Figure:
    title = dataset.attrs.get("title", "")
    data = dataset[[name, "status"]]
    unused = [c for c in data.coords if not AXES[str(c)].of_cell and c not in own_axes]
    data = data.drop_vars(unused).squeeze()
    sizes = {str(dim): size for dim, size in data.sizes.items()}
    radial = "r" if "r" in sizes else "r_frac"
    if min(sizes.get(radial, 0), sizes.get("theta", 0)) >= 5:
        return _maps(data, name, radial, title)
    if not sizes:
        data = data.expand_dims("geometry")
        return _lines(data, name, ["geometry"], title)

    def priority(dim: str) -> tuple[bool, bool, int]:
        return data[dim].dtype.kind != "f", not (dim in ("t", "q") and sizes[dim] > 3), -sizes[dim]

    dims = sorted(sizes, key=priority)
    if len(dims) > 1 and "t" not in dims[:2] and min(sizes[d] for d in dims[:2]) >= _DENSE:
        return _heat_maps(data, name, dims, title)
    return _lines(data, name, dims, title)
