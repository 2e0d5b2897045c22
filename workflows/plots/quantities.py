"""One figure for any quantity of any sweep: maps, heat maps or lines, as its axes allow."""

import textwrap
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from escape_core.geometry.base import GEOMETRIES
from escape_core.geometry.spheres import Sphere
from escape_core.numerics.arrays import Array
from sweeps.grid.axes import AXES, CASE
from sweeps.grid.sweep import Sweep
from sweeps.storage.results import Status
from workflows.plots import colours, style
from workflows.plots.maps import Shape, map_axes
from workflows.plots.outlines import draw_outlines
from workflows.plots.pores import paint_pores, size_note
from workflows.plots.small_exits import berg_purcell, small_exit_formula

_MOST_POINTS = 600
_MOST_PANELS = 6
_MOST_LINES = 6
_MOST_NAMES = 24  # of cases, along an axis
_METHOD_LINES: dict[str, Any] = {"exact": "-", "approximate": "-.", "matrix": (0, (1, 1))}
_DENSE = 10  # values, from which an axis can carry a heat map


def _is_numeric(data: xr.Dataset, dim: str) -> bool:
    return data[dim].dtype.kind in "fi" and dim not in (CASE, "exit", "seed")


def _reduced(data: xr.Dataset, drawn: list[str], split: dict[str, int]) -> xr.Dataset:
    """Thin the ``drawn`` and ``split`` dimensions, and hold the others at their middle."""
    picks: dict[str, object] = {}
    for dim, size in data.sizes.items():
        order = np.argsort(data[dim].values) if data[dim].dtype.kind == "f" else np.arange(size)
        if dim in drawn or dim in split:
            picks[str(dim)] = order[
                style.spread_out(
                    size, split.get(str(dim), 10 * _MOST_POINTS if dim == CASE else _MOST_POINTS)
                )
            ]
        else:
            picks[str(dim)] = order[size // 2 if data[dim].dtype.kind == "f" else 0]
    return data.isel(picks).load(scheduler="synchronous")


def _share(data: xr.Dataset, dims: list[str], budget: int) -> dict[str, int]:
    """How many values of each dimension fit in ``budget`` panels or lines."""
    shares = {}
    for dim in dims:
        if (count := min(data.sizes[dim], budget)) > 1:
            shares[dim] = count
            budget = budget // count
    return shares


def _cuts(data: xr.Dataset, dims: list[str]) -> list[xr.Dataset]:
    places = product(*(range(data.sizes[dim]) for dim in dims))
    return [data.isel(dict(zip(dims, place, strict=True))) for place in places]


def _frame(
    data: xr.Dataset, across: dict[str, int], title: str, size: tuple[float, float]
) -> tuple[Figure, list[tuple[Axes, xr.Dataset]]]:
    cuts = _cuts(data, list(across))
    columns = 2 if len(cuts) == 4 else min(len(cuts), 3)
    if size[0] > 2 * size[1]:
        columns = 1
    figure, axes = style.panels(-(-len(cuts) // columns), columns, size, title)
    for spare in axes[len(cuts) :]:
        spare.remove()
    for each, cut in zip(axes, cuts, strict=False):
        each.set_title(style.setting(cut.coords, list(across)))
    return figure, list(zip(axes, cuts, strict=False))


def _doubts(data: xr.Dataset, name: str, mark: str = "Red crosses") -> str:
    """What the blanks and the crosses mean."""
    status = data.status
    meanings = dict(zip(status.flag_values, status.flag_meanings.split(), strict=True))
    counts = {
        meaning.replace("_", " "): int((status == key).sum()) for key, meaning in meanings.items()
    }
    crosses = [f"{mark}: the tolerance was missed."] if counts.pop("unconverged") else []
    blanks = [
        f"{count:,} {meaning}" for meaning, count in counts.items() if count and meaning != "ok"
    ]
    if (data[name].isnull() & (status == Status.OK)).any():
        blanks.append("outside the domain, or undefined")
    return " ".join([*crosses, f"Blank: {', '.join(blanks)}."] if blanks else crosses)


def _typed(data: xr.Dataset) -> dict[str, Array]:
    return {str(axis): each.values for axis, each in data.coords.items() if axis in AXES}


def _maps(data: xr.Dataset, name: str, plane: tuple[str, str], sweep: Sweep, note: str) -> Figure:
    others = [str(dim) for dim in data[name].dims if dim not in plane]
    across = _share(data, others[::-1], _MOST_PANELS)
    data = _reduced(data, list(plane), across)
    size = (3.9, 3.3) if across else (5.2, 4.2)
    kinds = [GEOMETRIES[each] for each in np.atleast_1d(data.geometry).tolist()]
    if all(kind.is_separable and not kind.is_round for kind in kinds) and "depth" in data.coords:
        corner = _typed(data.isel(dict.fromkeys(across, 0)))
        depth = float(corner["depth"] / sweep.scaling.size("depth", corner))
        size = (6.4, 0.8 * depth + 1.5) if 0.6 < depth < 2 else size
    figure, frames = _frame(data, across, sweep.title, size)
    norms = colours.scales_for([cut[name].values for _, cut in frames])
    drawn = []
    for (axes, cut), norm in zip(frames, norms, strict=True):
        if cut.status == Status.UNCONVERGED:
            axes.set_title(f"{axes.get_title()} *".strip())
        if cut.status == Status.INVALID:
            axes.text(0.5, 0.5, "invalid", ha="center", transform=axes.transAxes)
        if cut.status in (Status.INVALID, Status.PENDING):
            axes.set_axis_off()
            continue
        shape = Shape.of(cut.coords, sweep.scaling)
        typed = _typed(cut)
        first, second = (typed[axis] / sweep.scaling.size(axis, typed) for axis in plane)
        if "r_frac" in plane:
            first = shape.frame.radii(first)
        values = cut[name].values
        paint = shape.paint if "theta" in plane else shape.paint_plane
        drawn.append((axes, paint(axes, first, second, values, norm=norm), values))
    colours.add_bars(drawn, style.label(data[name]), shrink=0.85)
    walls = style.key_to_walls(*(axes for axes, _ in frames))
    key = f"{note} {walls} {_doubts(data, name, 'Starred')}".strip()
    style.caption(figure, style.fixed_setting(data), key)
    return figure


def _pore_maps(data: xr.Dataset, name: str, sweep: Sweep, note: str) -> Figure:
    across = _share(data, [str(dim) for dim in data[name].dims if dim != "exit"][::-1], 4)
    data = _reduced(data, [], across | {"exit": data.sizes["exit"]})
    figure, frames = _frame(data, across, sweep.title, (4.6, 2.6) if across else (6.6, 3.6))
    panels = []
    for axes, cut in frames:
        axes.set_axis_off()
        if cut.status != Status.OK:
            axes.set_title(f"{axes.get_title()} ({Status(int(cut.status)).name.lower()})".strip())
        sphere = (
            None if cut.status == Status.INVALID else Shape.of(cut.coords, sweep.scaling).geometry
        )
        if isinstance(sphere, Sphere):
            caps = sphere.caps()
            panels.append((axes, caps, cut[name].reindex(exit=np.arange(len(caps)) + 1).values))
    drawn = [
        (axes, paint_pores(axes, caps, values, norm=colours.scale_for(values)), values)
        for axes, caps, values in panels
    ]
    colours.add_bars(
        drawn, "\n".join(textwrap.wrap(style.label(data[name]), 32)), shrink=0.85, format="%.6g"
    )
    key = max((size_note(caps) for _, caps, _ in panels), key=len, default="")
    style.caption(figure, style.fixed_setting(data), f"{note} {key}".strip())
    return figure


def heat_maps(data: xr.Dataset, name: str, dims: list[str], title: str, note: str) -> Figure:
    x, y = sorted(dims[:2], key=list(AXES).index)
    data = data.isel({dim: np.isfinite(data[dim].values) for dim in (x, y)})
    across = _share(data, dims[:1:-1], _MOST_PANELS)
    data = _reduced(data, [x, y], across)
    figure, frames = _frame(data, across, title, (4.4 if across else 5.6, 3.5))
    norms = colours.scales_for([cut[name].values for _, cut in frames])
    drawn = []
    contours = ""
    for (axes, cut), norm in zip(frames, norms, strict=True):
        values = np.ma.masked_invalid(cut[name].transpose(y, x).values)
        mesh = axes.pcolormesh(
            cut[x], cut[y], values, norm=norm, shading="gouraud", rasterized=True
        )
        drawn.append((axes, mesh, cut[name].values))
        if values.count() and np.ptp(values) > 1e-6 * np.abs(values).max():
            levels = norm.inverse(np.linspace(0, 1, 11)[1:-1])
            axes.contour(cut[x], cut[y], values, levels, colors="white", linewidths=0.4)
            contours = "White contours: ten equal steps of the colour bar."
        doubtful = (cut.status == Status.UNCONVERGED).broadcast_like(cut[name]).transpose(y, x)
        rows, columns = np.nonzero(doubtful.values)
        axes.plot(cut[x].values[columns], cut[y].values[rows], "x", color="red", markersize=3)
        for side, dim in (("x", x), ("y", y)):
            scale = style.scale_of(cut[dim].values)
            axes.set(**{f"{side}label": style.label(cut[dim]), f"{side}scale": scale})
        if (
            x == "eps"
            and np.all(cut.geometry == "channel")
            and axes.get_xscale() == "linear"
            and not style.unit_of(cut.eps)
        ):
            top = axes.secondary_xaxis(
                "top", (lambda e: np.divide(e, np.pi), lambda f: np.multiply(f, np.pi))
            )
            top.set_xlabel("no-slip fraction ε/π")
            axes.set_xlabel("half-width of the no-slip strip ε")
    colours.add_bars(drawn, style.label(data[name]))
    style.caption(
        figure, style.fixed_setting(data), f"{note} {contours} {_doubts(data, name)}".strip()
    )
    return figure


def _abscissa(data: xr.Dataset, dim: str, name: str) -> tuple[xr.DataArray, bool]:
    """What to draw a dimension against, and whether lines may join its points."""
    coordinate = data[dim]
    if dim == CASE:
        cases = [data.isel(case=i).coords for i in range(min(coordinate.size, _MOST_NAMES + 1))]
        names = [style.case_name(each) for each in cases]
        if len({*names}) == coordinate.size <= _MOST_NAMES:
            return coordinate.copy(data=names), False
        columns = (data[axis] for axis in AXES if axis in data.coords and axis != CASE)
        varying = (
            c for c in columns if c.dims == (CASE,) and c.dtype.kind == "f" and c.min() < c.max()
        )
        # The column that explains most.
        return max(
            varying,
            key=lambda c: float(
                abs(xr.corr(c, data[name].where(np.isfinite(data[name])))).fillna(0)
            ),
            default=coordinate,
        ), False
    if _is_numeric(data, dim) and (np.isfinite(coordinate).all() or coordinate.size > _MOST_LINES):
        return coordinate, True
    return coordinate.copy(
        data=[
            style.as_text(x) if isinstance(x, str) else style.number(x)
            for x in coordinate.values.tolist()
        ]
    ), False


def _draw_band(
    axes: Axes, where: list[Any], line: xr.Dataset, name: str, colour: Any, *, joined: bool
) -> None:
    band = line[f"{name}_low"], line[f"{name}_high"]
    if joined:
        axes.fill_between(where, *band, color=colour, alpha=0.2, linewidth=0)
    else:
        axes.vlines(where, *band, color=colour, linewidth=1)


def _lines(data: xr.Dataset, name: str, dims: list[str], sweep: Sweep, note: str) -> Figure:
    series = _share(data, dims[1:2], _MOST_LINES)
    across = _share(data, dims[2:], _MOST_PANELS)
    data = _reduced(data, dims[:1], series | across)
    figure, frames = _frame(data, across, sweep.title, (4.2 if across else 5.4, 3.5))
    x, joined = _abscissa(data, dims[0], name)
    where = x.values.tolist()
    finite = data[name].values[np.isfinite(data[name].values)]
    top = finite.max(initial=0)
    least = finite.min(initial=np.inf)
    # A tail may dip just below 0, by its error.
    wide = -1e-3 * top <= least < 1e-2 * top and np.median(finite) < 0.05 * top
    line_mark = "o-" if len(where) < 16 else "-"
    mark = line_mark if joined else "o"
    for axes, cut in frames:
        for line in _cuts(cut, list(series)):
            legend = style.setting(line.coords, list(series))
            (drawn,) = axes.plot(where, line[name], mark, markersize=4, label=legend)
            if f"{name}_low" in line:
                _draw_band(axes, where, line, name, drawn.get_color(), joined=joined)
            if joined and "method" in series:  # they often coincide
                drawn.set_linestyle(_METHOD_LINES[line.coords["method"].item()])
            if joined and (formula := small_exit_formula(line, name, sweep)) is not None:
                axes.plot(where, formula, "--", color=drawn.get_color(), linewidth=0.9)
                note = "Dashed: the formula for small exits."
            if joined and (formula := berg_purcell(line, name, sweep)) is not None:
                axes.plot(where, formula, "--", color="0.3", linewidth=0.9)
                note = "Dashed: Berg and Purcell's formula, 4πDR Nε/(Nε + π)."
            if joined and where[-1] == np.inf:
                axes.axhline(float(line[name][-1]), color=drawn.get_color(), ls=":", lw=0.9)
            axes.plot(where, line[name].where(line.status == Status.UNCONVERGED), "rx", ms=4)
        axes.set(xlabel=style.label(x), ylabel=style.label(data[name]))
        if style.scale_of(x.values) == "log":
            axes.set_xscale("log")
        elif dims[0] in (CASE, "outline") and x.dtype.kind in "UO":
            axes.tick_params("x", labelrotation=90)
        if wide:
            axes.set(yscale="log", ylim=(max(least, 1e-5 * top) / 1.5, 1.5 * top))
    if series:
        frames[0][0].legend()
    if f"{name}_low" in data:
        note += f" {'Bands' if joined else 'Bars'}: 95 % over the uncertain inputs."
    limit = f"Dotted: {x.name} = ∞." if joined and where[-1] == np.inf else ""
    style.caption(
        figure, style.fixed_setting(data), f"{note} {limit} {_doubts(data, name)}".strip()
    )
    return figure


def draw_variable(data: xr.Dataset, name: str, sweep: Sweep, note: str = "") -> Figure:
    data = data.squeeze()
    sizes = {str(dim): size for dim, size in data[name].sizes.items()}
    if name in sweep.quantities and (plane := map_axes(sweep)) and {*plane} <= sizes.keys():
        return _maps(data, name, plane, sweep, note)
    if name in sweep.quantities and sweep.has_many_caps and sizes.get("exit", 0) > _MOST_LINES:
        return _pore_maps(data, name, sweep, note)
    if list(sizes) == ["outline"] and sweep.geometries == ["outline"]:
        doubts = _doubts(data, name, "Red walls")
        return draw_outlines(data, name, sweep, f"{note} {doubts}".strip())

    def priority(dim: str) -> tuple[bool, bool, int]:
        leads = dim in ("t", "q") and sizes[dim] > 3
        return not leads, not (_is_numeric(data, dim) or dim == CASE), -sizes[dim]

    dims = sorted(sizes, key=priority)
    dense = [d for d in dims[:2] if sizes[d] >= _DENSE and _is_numeric(data, d) and d != "t"]
    if len(dense) == 2:
        return heat_maps(data, name, dims, sweep.title, note)
    return _lines(data, name, dims, sweep, note)


def draw_quantity(dataset: xr.Dataset, name: str, sweep: Sweep) -> Figure:
    return draw_variable(style.own_part(dataset, name, sweep), name, sweep)
