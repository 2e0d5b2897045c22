"""The starts that parameter sets name: uniform, at equilibrium, in a region or in a spot."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from escape_core.geometry.enclosure import LEAST_GAP
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.parameters import STARTS, is_of_start
from escape_core.geometry.regions import has_partition, is_present
from escape_core.geometry.spots import OUTSIDE, SMALLEST, TOO_SMALL, Spot
from escape_core.geometry.starts import UNIFORM, Start
from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import equal_rows, numbered


@dataclass(frozen=True)
class Equilibrium(Start):
    """The particles that a bleach would mark: weighted by the partition, and partly bound."""

    within: int | Spot = 0  # a region's number, or 0 for everywhere
    is_even: bool = False  # whether that is a uniform spread, but for the binding

    @property
    def spot(self) -> Spot | None:
        return self.within if isinstance(self.within, Spot) else None


def start_columns(start: object, watch: object = None) -> dict[str, Array]:
    """For one parameter set. From Python, either may be a `Spot` itself."""
    columns = {}
    for name, given in {"start": start, "watch": start if watch is None else watch}.items():
        is_named = isinstance(given, str) and given in STARTS and given != "spot"
        if not (is_named or isinstance(given, Spot)):
            ways = "'uniform', 'equilibrium', 'region', 'region 2' and so on, or a Spot"
            raise ValueError(f"{name} must be {ways}, not {given!r:.60}")
        columns[name] = np.array([given], object)
    return columns


def spot_in(row: dict[str, Any]) -> Spot:
    profile, _, column = row.get("spot_profile", "flat").partition(" ")
    place = {name: row.get(f"spot_{name}", 0.0) for name in ("radius", *"xyz")}
    return Spot(**place, profile=profile, column=bool(column))


def _named(entry: str | Spot, row: dict[str, Any]) -> Start:
    if isinstance(entry, Spot):
        return Equilibrium(entry)
    if entry == "spot":
        return Equilibrium(spot_in(row))
    if entry.startswith("region"):
        return Equilibrium(_region_named(entry))
    return UNIFORM if entry == "uniform" else Equilibrium()


def _region_named(entry: str) -> int:
    return int(entry.partition(" ")[2] or 1)


def own_starts(sets: ParameterSets) -> Iterator[tuple[Array, Start, Equilibrium]]:
    """Groups of valid rows, each with where its particles start and where they are watched."""
    names = list(filter(is_of_start, sets))
    if not names:
        yield np.arange(sets.count), UNIFORM, Equilibrium()
        return
    is_even = is_start_even(sets)
    for rows in equal_rows(np.column_stack([is_even, *(numbered(sets[name]) for name in names)])):
        row = sets.row(rows[0])
        start = _named(entry := row.get("start", "uniform"), row)
        watch = _named(row.get("watch", entry), row)
        if is_even[rows[0]] and not start.is_uniform:
            start = Equilibrium(is_even=True)
        yield rows, start, watch if isinstance(watch, Equilibrium) else Equilibrium()


def is_start_uniform(sets: ParameterSets) -> Array:
    return np.asarray(sets.column("start", "uniform") == "uniform")


def is_start_even(sets: ParameterSets) -> Array:
    """Whether its particles are spread uniformly, be they bound or not."""
    if "start" not in sets:
        return sets.full(True)
    return is_start_uniform(sets) | ((sets["start"] == "equilibrium") & ~has_partition(sets))


def spot_fields(sets: ParameterSets, role: str) -> dict[str, Array]:
    """Those of the spot of "start" or "watch", over the sets. The radius is 0 where it has none."""
    entries = sets.get(role, sets.column("start", "uniform"))
    profiles = sets.column("spot_profile", "flat")
    columns = {name: sets.column(f"spot_{name}", 0.0).copy() for name in ("radius", *"xyz")}
    columns["radius"][entries != "spot"] = 0
    columns["is_flat"] = (profiles == "flat") | (profiles == "flat column")
    columns["column"] = (profiles == "flat column") | (profiles == "gaussian column")
    for row, entry in enumerate(entries if entries.dtype == object else ()):
        if isinstance(entry, Spot):
            for name, values in columns.items():
                values[row] = entry.profile == "flat" if name == "is_flat" else getattr(entry, name)
    return columns


def has_spot(sets: ParameterSets) -> Array:
    if not {"start", "watch"} & sets.keys():
        return sets.full(False)
    return np.any([spot_fields(sets, role)["radius"] > 0 for role in ("start", "watch")], axis=0)


def has_only_centred_spot(sets: ParameterSets, role: str, dimension: int) -> Array:
    """Whether that spot, if there is one, is a flat disk or ball about the origin."""
    if not {"start", role} & sets.keys():
        return sets.full(True)
    spot = spot_fields(sets, role)
    is_centred = np.all([spot[axis] == 0 for axis in "xyz"], axis=0)
    is_round = spot["is_flat"] & ~(spot["column"] & (dimension == 3))
    return np.asarray((spot["radius"] == 0) | (is_centred & is_round))


def start_errors(
    sets: ParameterSets, dimension: int, is_round: Array, may_leave_axis: bool
) -> Iterator[tuple[Array, str]]:
    """The quick rules. For a centred spot within walls that are full circles, they suffice."""
    present = is_present(sets)
    r_c = sets.column("r_c", 0.0)
    for role in (name for name in ("start", "watch") if name in sets):
        entries = sets[role]
        for entry in dict.fromkeys(entries.tolist()):
            if entry == "spot" and "spot_radius" not in sets:
                yield entries == entry, f'{role} = "spot" needs spot_radius'
            if isinstance(entry, str) and entry.startswith("region"):
                number = _region_named(entry)
                is_there = present[:, number - 1 : number].any(axis=1)
                yield (
                    (entries == entry) & ~is_there,
                    f"{role} names region {number}, which is absent",
                )
        spot = spot_fields(sets, role)
        radius = np.where(spot["radius"] > 0, spot["radius"], np.nan)
        x, y, z = ((spot[axis] != 0) & (radius > 0) for axis in "xyz")
        if dimension == 3:
            yield (
                (x | y) & (not may_leave_axis),
                "in this shape a spot lies on the axis: give only z",
            )
        else:
            yield z, "in 2D a spot has no z"
        radius[~(is_round & has_only_centred_spot(sets, role, dimension))] = np.nan
        yield radius * (1 - LEAST_GAP) <= np.minimum(r_c, 1), OUTSIDE
        yield radius < 2 * SMALLEST, TOO_SMALL
    is_spread = ~is_start_uniform(sets)
    other = 'a start other than "uniform"'
    yield is_spread & (sets.column("mu", 0) != 0), f"{other} needs mu = 0"
    yield is_spread & ((r_c == 1) | np.isinf(r_c)), f"{other} needs a finite r_c other than 1"
