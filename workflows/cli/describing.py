"""What a sweep is, in the user's own terms, and what in it looks like a slip."""

from collections.abc import Callable, Iterator

import numpy as np

from escape_core.geometry.base import GEOMETRIES, Geometry
from escape_core.geometry.flat import Rectangle
from escape_core.geometry.general import Cylinder
from escape_core.geometry.parameters import BINDING, region_parameter
from escape_core.geometry.regions import count_regions
from escape_core.geometry.round import Hollow
from escape_core.numerics.arrays import Array
from sweeps.grid.axes import AXES
from sweeps.grid.draws import UncertainSets, count_draws
from sweeps.grid.input_warnings import input_warnings
from sweeps.grid.scaling import Values
from sweeps.grid.sweep import Sweep
from workflows.cli.values import spelt_out

_MOST_SETS = 10**5  # looked at, for the spans


def _span(values: Array, unit: str, digits: int = 4) -> str:
    if np.isnan(values).all():  # every such row of the cases is invalid
        return "?"
    low, high = (
        f"{float(f'{each:.{digits}g}'):g}" for each in (np.nanmin(values), np.nanmax(values))
    )
    return f"{low if low == high else f'{low} to {high}'} {unit}".rstrip()


def physical_shape(sweep: Sweep) -> Iterator[str]:
    """Such as "2D annulus: radius 5 µm, reflecting wall 15 µm, outside it; exit 0.5 µm wide"."""
    flat = np.linspace(0, sweep.set_count - 1, min(sweep.set_count, _MOST_SETS)).astype(int)
    geometries = np.broadcast_to(
        sweep.parameter_values(sweep.indices(flat))["geometry"], flat.shape
    )
    for geometry in sweep.geometries:
        own = flat[geometries == geometry]
        typed = sweep.parameter_values(sweep.indices(own if own.size else flat))
        yield _one_shape(sweep, geometry, typed)


def _size(kind: type[Geometry], sets: Values, as_length: Callable[[Array | float], str]) -> str:
    """``as_length`` writes lengths in the user's unit."""
    unit = f"{kind.unit_length} {as_length(1)}"
    if issubclass(kind, Rectangle):
        return f"{as_length(2 * np.pi)} wide, {as_length(sets['depth'])} deep"
    if issubclass(kind, Cylinder):
        return f"{unit}, {as_length(sets['depth'])} long"
    if not issubclass(kind, Hollow):
        return unit
    r_c = sets["r_c"][np.isfinite(sets["r_c"])]
    if not r_c.size:
        return f"{unit}, in open space"
    side = "inside or outside"
    if r_c.min() > 1:
        side = "outside"
    elif r_c.max() <= 1:
        side = "inside"
    wall = "reactive" if np.any(sets.get("kappa_far", 0) > 0) else "reflecting"
    return f"{unit}, {wall} wall {as_length(sets['r_c'])}, {side} it"


def _inside(
    sweep: Sweep, typed: Values, sets: Values, as_length: Callable[[Array | float], str]
) -> Iterator[str]:
    count = count_regions(sets)
    for number in range(1, count + 1):
        radius = sets.get(region_parameter("radius", number))
        size = ", traced" if radius is None else f" of radius {as_length(radius)}"
        yield f"region {number}{size}" if count > 1 else f"a region{size}"
    if "k_on" in sets:
        units = (
            sweep.scaling.unit(name).removesuffix("1" * (not sweep.scaling.system))
            for name in BINDING
        )
        rates = (_span(typed[name], unit) for name, unit in zip(BINDING, units, strict=True))
        yield "binding at {} and unbinding at {}".format(*rates)
    for role, verb in (("start", "start"), ("watch", "watching")):
        if role in sets:
            places = " or ".join(filter(None, dict.fromkeys(sets[role].tolist())))
            size = f"spot of radius {as_length(sets.get('spot_radius', np.nan))}"
            yield f"{verb}: {places.replace('spot', size)}"


def _one_shape(sweep: Sweep, geometry: str, typed: dict[str, Array]) -> str:
    system = sweep.scaling.system
    sets = sweep.scaling.solver_values(typed)

    def as_length(values: Array | float) -> str:
        if system is None:
            return _span(np.asarray(values), "")
        return _span(values * typed["length"], system.length_unit)

    named = sweep.scaling.typed.get("width")
    eps = sets.get("eps", np.array([np.inf]))
    is_whole = np.isinf(eps)
    finite = np.where(is_whole, np.nan, 1)
    width = _span(typed["width"] * finite, named) if named else as_length(2 * eps * finite)
    kind = GEOMETRIES[geometry]
    exits = "exit"
    if "pores" in sets and kind.takes("pores"):
        exits = f"{_span(sets['pores'], 'pores', digits=6)}, each"
    elif "centres" in sets and kind.takes("centres"):
        counts = np.array([len(each.points) for each in sets["centres"]])
        exits = f"{_span(counts, 'pores', digits=6)}, each"
    diffusivity = _span(typed["diffusivity"], system.diffusivity_unit) if system else "1"
    size = _size(kind, sets, as_length)
    whole = "the whole wall" if kind.is_round or not kind.is_separable else "the whole top wall"
    is_unknown = is_whole.any() and width == "?"  # as in cases that are invalid
    exits = f"{whole} is the exit" if is_whole.all() or is_unknown else f"{exits} {width} wide"
    if is_whole.any() and not (is_whole.all() or is_unknown):
        exits += f", or {whole}"
    if not eps.any() and "pores" not in sets:
        exits = "no exit in the wall"
    parts = [size, exits] if kind.takes("eps") else [size]
    parts += _inside(sweep, typed, sets, as_length)
    return f"{kind.dimension}D {geometry}: {'; '.join(parts)}; D = {diffusivity}"


def points_read(sweep: Sweep) -> Iterator[str]:
    for data in sweep.scaling.data.values():
        yield from data.accounts
    if sweep.loosest_rtol > sweep.rtol:
        yield f"No rtol was given, so the 3D mesh aims at {sweep.loosest_rtol:g}."
    if (outlines := sweep.scaling.outlines) is None:
        return
    system = sweep.scaling.system
    if outlines.accounts and "outline" not in sweep.scaling.typed:
        size = _span(sweep.axes["length"], system.length_unit) if system else "the unit of length"
        pixel = "pixel" if outlines.pixel_size.aspect == 1 else "pixel's width"
        yield f"One {pixel if outlines.unit else 'unit of the coordinates'} is {size}."
    if outlines.smoothing:
        unit = sweep.scaling.typed.get("smoothing", "pixels")
        yield f"The walls are smoothed over {_span(sweep.axes['smoothing'], unit)}."


def warnings_about(sweep: Sweep) -> Iterator[str]:
    yield from (f"Warning: {each}" for each in input_warnings(sweep))
    if (system := sweep.scaling.system) is None:
        return
    typed = sweep.scaling.typed
    unused = sweep.unused_axes()
    unit = system.length_unit
    others_have_units = any(
        AXES[name].length_power for name in typed.keys() - {"length", "diffusivity"}
    )
    is_in_pixels = "outline" in sweep.axes and "outline" not in typed
    for name, values in sweep.axes.items():
        if (
            name in typed
            or name in unused
            or AXES[name].is_text
            or (is_in_pixels and AXES[name].dimension == (1, 0) and not name.startswith("width"))
            or AXES[name].length_power != 1
            or (AXES[name].may_be_angle and not name.startswith("width"))
        ):
            continue
        bare = values[np.isfinite(values) & (values != 0)]
        if not bare.size:
            continue
        example = float(bare.max())
        if AXES[name].dimension == (1, -1):
            yield (
                f"Warning: {name} has no unit, so it counts in diffusivity/length. "
                f'For a speed, write "{example:g} {unit}/{system.time_name}".'
            )
        elif np.any(sweep.axes["length"] != 1) and (
            example > 1 or name.startswith("width") or (others_have_units and example != 1)
        ):
            meant = _span(example * sweep.axes["length"], unit)
            yield (
                f"Warning: {name} has no unit, so {example:g} means "
                f"{example:g} × length = {meant}. "
                f'If you meant a length, write "{example:g} {unit}".'
            )


def describe(sweep: Sweep) -> Iterator[str]:
    if sweep.title:
        yield sweep.title
    if sweep.cases:
        yield sweep.cases.account(sweep.name_of)
    yield from points_read(sweep)
    shape = " × ".join(f"{size:,} {sweep.name_of(dim)}" for dim, size in sweep.sizes.items())
    yield f"{', '.join(sweep.quantities)} over {shape or 'one point'}"
    yield from spelt_out(sweep)
    yield from physical_shape(sweep)
    if sweep.deviations:
        how = f"with {count_draws(sweep):,} draws for each point"
        if not UncertainSets.of(sweep, np.arange(sweep.set_count)).active.any():
            how = "with spreads in closed form"
        yield f"Uncertain: {', '.join(sweep.deviations)}, {how}."
    if unused := sweep.unused_axes():
        yield f"Note: nothing in this sweep depends on {', '.join(unused)}."
    yield from warnings_about(sweep)
