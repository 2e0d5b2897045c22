"""The questions that a workflow asks of its sweep: [optimize], [find] and [fit]."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from escape_core.geometry.parameters import Parameter
from escape_core.geometry.validation import invalid_mask
from sweeps.grid.axes import AXES, CASE, QUESTION_AXES, typed_axes
from sweeps.grid.batches import batches
from sweeps.grid.checks import quantity_name
from sweeps.grid.quantities import QUANTITIES
from sweeps.grid.sweep import Sweep
from sweeps.grid.units import SCALES
from sweeps.reading.amounts import amount
from sweeps.reading.errors import InputError
from sweeps.reading.expressions import number
from sweeps.reading.names import canonical, one_of
from sweeps.reading.sources import TableSource
from sweeps.reading.unit_names import conversion

MEAN_TIMES = ("gmfpt", "mfpt")
MOST_AXES = 16
_LIMITS = {"restarts": (1, 1000), "seed": (0, 2**31)}
_COUNTS = ("pores",)
_TRIALS = 400  # random points, in ranges whose grid has no valid one


def _quantity(sweep: Sweep, given: object, verb: str) -> str:
    if given is None:
        return next((name for name in MEAN_TIMES if name in sweep.quantities), sweep.quantities[0])
    if (of := quantity_name(given, sweep.axes)) not in sweep.quantities:
        raise InputError(f'to {verb} {of}, add "{of}" to the quantities of the sweep')
    return of


def has_spot_start(sweep: Sweep) -> bool:
    return any("spot" in sweep.values(role) for role in {"start", "watch"} & sweep.axes.keys())


def _searched(
    sweep: Sweep, given: object, of: str, verb: str, most: int, counts: tuple[str, ...] = ()
) -> tuple[str, ...]:
    """Axes whose ends bound a search. Of those with whole numbers, only ``counts`` may."""
    listed = given if isinstance(given, list | tuple) else [given]
    smooth = [axis for axis in typed_axes() if not (AXES[axis].is_text or AXES[axis].whole)]
    axes = tuple(
        dict.fromkeys(one_of(f"axis to {verb}", each, [*smooth, *counts]) for each in listed)
    )
    if not 1 <= len(axes) <= most:
        raise InputError(
            f"name {'one axis' if most == 1 else f'1 to {most} axes'} to {verb}, not {len(axes)}"
        )
    for axis in axes:
        if axis not in sweep.sizes or np.isfinite(sweep.grid[axis]).sum() < 2:
            raise InputError(
                f"to {verb} {axis}, give it a range or a list in the grid, with two finite ends"
            )
        used = {
            *SCALES,
            *sweep.own_axes(of),
            *(a for g in sweep.geometries for a in sweep.parameters(g)),
        }
        if axis not in used or (axis.startswith("spot_") and not has_spot_start(sweep)):
            raise InputError(f"no geometry or quantity of this sweep depends on {axis}")
    return axes


def has_valid_part(sweep: Sweep, axes: Sequence[str]) -> bool:
    """Whether some point between the ends of these axes is valid."""
    rng = np.random.default_rng(0)
    values = sweep.parameter_values(sweep.indices(rng.integers(sweep.set_count, size=_TRIALS)))
    for axis in set(axes) - QUESTION_AXES.keys():
        listed = sweep.grid[axis][np.isfinite(sweep.grid[axis])]
        values[axis] = rng.uniform(listed.min(), listed.max(), _TRIALS)
    selections = (each.select(sweep) for each in batches(sweep, values, _TRIALS))
    return any(not invalid_mask(each.invalid, len(each)).all() for each in selections)


@dataclass(frozen=True)
class Goal:
    """The least or the greatest value of a quantity, over some axes."""

    over: tuple[str, ...]
    of: str
    goal: str = "min"
    restarts: int = 8
    seed: int = 0

    @classmethod
    def checked(
        cls, sweep: Sweep, over: object, of: object = None, goal: object = None, **options: object
    ) -> "Goal":
        of = _quantity(sweep, of, "optimize")
        axes = _searched(sweep, over, of, "optimize over", MOST_AXES)
        if len(axes) == 2 and {*axes} & {"length", "r"}:  # each moves the other's valid range
            raise InputError("length and r can be optimized only one at a time")
        given = {name: number(name, x) for name, x in options.items() if x is not None}
        checked = cls(axes, of, one_of("goal", goal or "min", ("min", "max")))
        if given and not checked.is_restarted:
            raise InputError(f"{min(given)} is for three axes or more; fewer are scanned in full")
        for name, value in given.items():
            least, most = _LIMITS[name]
            if value % 1 or not least <= value <= most:
                raise InputError(f"{name} must be a whole number from {least} to {most:,}")
        return replace(checked, **{name: int(x) for name, x in given.items()})  # type: ignore[arg-type]

    @property
    def is_restarted(self) -> bool:
        """Whether it has too many axes for a scan, and so gives only the best that is found."""
        return len(self.over) > 2

    @property
    def keys(self) -> dict[str, Any]:
        """Those of its table in a workflow file."""
        return dict(list(vars(self).items())[: None if self.is_restarted else 3])

    @property
    def attrs(self) -> dict[str, Any]:
        return self.keys | {"over": " ".join(self.over)}

    @classmethod
    def kept_in(cls, attrs: dict[str, Any]) -> "Goal":
        options = {name: attrs[name] for name in ("goal", "restarts", "seed") if name in attrs}
        return cls(tuple(attrs["over"].split()), attrs["of"], **options)


@dataclass(frozen=True)
class Target:
    """The place on an axis at which a quantity ``equals`` a value, in the results' unit."""

    over: str
    of: str
    equals: float

    @classmethod
    def checked(cls, sweep: Sweep, over: object, of: object, equals: object) -> "Target":
        of = _quantity(sweep, of, "find")
        (axis,) = _searched(sweep, over, of, "solve for", 1, _COUNTS)
        power = QUANTITIES[of].time_power
        length_power = sweep.length_power(of)
        if sweep.heat and of.endswith("temperature") and isinstance(equals, str):
            equals = (
                equals.replace("°", "deg").strip().removesuffix(sweep.heat.unit.replace("°", "deg"))
            )
        kind = Parameter(name="equals", meaning="", time_power=power, length_power=length_power)
        value, unit = amount(kind, equals)
        result_unit = sweep.scaling.units(power, length_power)
        if unit and not sweep.scaling.system:
            raise InputError(
                "equals has a unit, so the sweep needs length and diffusivity under [units]"
            )
        if (factor := conversion(unit, result_unit) if unit else 1) is None:
            raise InputError(
                f"equals must be in a unit like {result_unit}, as {of} is, but its unit is {unit!r}"
            )
        return cls(axis, of, value * float(factor))

    @property
    def attrs(self) -> dict[str, str | float]:
        return dict(vars(self))

    keys = attrs

    @classmethod
    def kept_in(cls, attrs: dict[str, str]) -> "Target":
        return cls(attrs["over"], attrs["of"], float(attrs["equals"]))


@dataclass(frozen=True)
class Fit:
    key: str  # that names the kind of its data, such as "times"
    source: TableSource
    free: tuple[str, ...]
    by: str | None = None  # the column of the groups' labels
    shared: tuple[str, ...] = ()  # the free axes that are common to all groups
    frame: float = 0.0  # in the results' unit of time
    of: str = ""  # the quantity that curves show
    bleach: float | None = None  # the time of their first image after the bleach

    @classmethod
    def checked(
        cls, sweep: Sweep, source: TableSource, keys: Mapping[str, object], *, has_row_sets: bool
    ) -> "Fit":
        if not sweep.has_start and any(axis in sweep.axes for axis in sweep.start_axes):
            needed = " and ".join(sweep.start_axes)
            raise InputError(f"a start needs {needed}; leave them all out for a uniform one")
        key = data_key(keys)
        of = curve_quantity(keys) if key == "curves" else ""
        if sweep.has_start and (of in ("occupancy", "recovery") or "start" in sweep.axes):
            why = of if of in ("occupancy", "recovery") else "a fit with `start`"
            raise InputError(
                f"{why} has no start point: leave out {' and '.join(sweep.start_axes)}"
            )
        axes = _searched(
            sweep, keys["free"], "mfpt" if sweep.has_start else "gmfpt", "fit", 3, _COUNTS
        )
        allowed = [*axes, "t"]
        if has_row_sets or of:  # each time or curve has its own
            allowed.append(CASE if sweep.cases else "body" if "body" in sweep.axes else "outline")
        if varying := [dim for dim, size in sweep.sizes.items() if dim not in allowed and size > 1]:
            raise InputError(
                f"a fit has one model: give {varying[0]} one value, or list it in free"
            )
        by = keys.get("by")
        if by is not None and (not isinstance(by, str) or not by.strip()):
            raise InputError('by must be one column\'s header, such as "condition"')
        frame = read_duration(sweep, "frame", keys["frame"]) if "frame" in keys else 0.0
        bleach = read_time(sweep, "bleach", keys["bleach"]) if "bleach" in keys else None
        shared = _shared(keys.get("shared", []), axes, by)
        return cls(key, source, axes, by, shared, frame, of, bleach)


def data_key(keys: Mapping[str, object]) -> str:
    """Which kind of data a [fit] table names."""
    if len(given := [key for key in ("times", "curves") if key in keys]) != 1:
        raise InputError("[fit] needs times, for exit times, or curves, for a signal; not both")
    if "times" in keys and (extra := keys.keys() & {"of", "bleach"}):
        raise InputError(f"{min(extra)} belongs to curves, and [fit] has times: leave it out")
    return given[0]


def curve_quantity(keys: Mapping[str, object]) -> str:
    name = canonical(keys.get("of", "recovery")).removeprefix("global_")
    return one_of("quantity of the curves", name, ("recovery", "occupancy", "survival"))


def _shared(given: object, free: tuple[str, ...], by: str | None) -> tuple[str, ...]:
    listed = given if isinstance(given, list) else [given]
    shared = tuple(dict.fromkeys(one_of("free axis in shared", each, free) for each in listed))
    if shared and by is None:
        raise InputError('shared needs groups: add by = "…", the column that tells them apart')
    if len(shared) == len(free):
        raise InputError("every free axis is shared, so the groups cannot differ: leave one out")
    return shared


def read_duration(sweep: Sweep, name: str, given: object) -> float:
    if not (value := read_time(sweep, name, given)) > 0:
        raise InputError(f"{name} must be a positive time, not {given!r}")
    return value


def read_time(sweep: Sweep, name: str, given: object) -> float:
    """In the results' unit."""
    value, unit = amount(replace(AXES["t"], name=name), given)
    if not np.isfinite(value):
        raise InputError(f"{name} must be a finite and positive time, not {given!r}")
    if not unit:
        return value
    if sweep.scaling.system is None:
        raise InputError(f"{name} has a unit, so the sweep needs length and diffusivity")
    return value * sweep.scaling.system.factor("t", unit)
