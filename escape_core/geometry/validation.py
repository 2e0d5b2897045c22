"""Which parameter sets are invalid, and why."""

from collections.abc import Iterable, Iterator

import numpy as np

from escape_core.geometry.enclosure import enclosure_of
from escape_core.geometry.exits import Exits, count_exits, half_wall, is_full
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.parameters import NARROWEST, PARAMETERS, WHOLE_WALL
from escape_core.geometry.regions import (
    count_regions,
    has_only_centred_regions,
    has_regions,
    placement_error,
    region_errors,
)
from escape_core.geometry.spots import spot_error
from escape_core.geometry.spread_starts import (
    Equilibrium,
    has_only_centred_spot,
    has_spot,
    own_starts,
    start_errors,
)
from escape_core.geometry.traps import (
    count_traps,
    has_open_trap,
    has_traps,
    trap_errors,
    with_traps,
)
from escape_core.geometry.walls import HasFarWall, HasWalls
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import ROUNDING

# A mask of the parameter sets that break a rule, and its message. It is reported and not raised,
# so that the other sets are still solved.
ValidationError = tuple[Array, str]

_AZIMUTHS = {name for name in PARAMETERS if name.startswith("azimuth")}


class Validated(HasWalls, HasFarWall):
    """A shape adds rules on its parameters in `validation_errors`, which must be quick.

    Rules that need the walls to be built take milliseconds for each shape. They go in
    `_wall_error` and `_exit_fit_errors`, and only `all_errors` applies them.
    """

    @classmethod
    def validation_errors(cls, sets: ParameterSets) -> Iterator[ValidationError]:
        """This class's own rules, each with the sets that break it. Its bases' rules apply too."""
        return iter(())

    @classmethod
    def faults(cls, sets: ParameterSets) -> Iterator[ValidationError]:
        """All the quick rules. It keeps this name because older shapes of users override it."""
        if "eps" in sets:
            yield from _value_errors(cls, sets)
            yield from cls._exit_errors(sets)
        else:
            yield from _range_errors(sets)
        yield from _inner_errors(cls, sets)
        for base in reversed(cls.__mro__):
            if own := vars(base).get("validation_errors"):
                yield from own.__func__(cls, sets)

    @classmethod
    def needs_wall_check(cls, sets: ParameterSets) -> Array:
        """Which parameter sets may break a rule that only their walls show."""
        return has_slow_rules(cls, sets)

    @classmethod
    def is_closed(cls, sets: ParameterSets) -> Array:
        """Whether it has no way out."""
        if "eps" not in sets:
            return sets.full(False)
        is_open = sets["eps"] > 0
        if "kappa" in sets or count_exits(sets) > 1:
            reacts = Exits.of(sets, half_wall(sets)).kappa >= NARROWEST  # [set, exit]
            is_open = (is_open & reacts[:, 0]) | reacts[:, 1:].any(axis=1)
        return ~(is_open | cls.far_wall_is_open(sets) | has_open_trap(sets))

    @classmethod
    def _exit_errors(cls, sets: ParameterSets) -> Iterator[ValidationError]:
        eps = sets["eps"]
        phi = half_wall(sets)
        yield (eps > 0) & (eps < NARROWEST * phi), f"eps must be at least {NARROWEST:g} of the wall"
        limit = "phi" if "phi" in sets else "pi"
        is_too_wide = np.isfinite(eps) & (eps > phi * (1 + 4 * ROUNDING))
        yield is_too_wide, f"eps, the exit's half-width, cannot exceed {limit}"
        if count_exits(sets) == 1 or (cls.dimension == 3 and cls.takes_more_exits):
            return  # a sphere's caps are checked with its walls
        exits = Exits.of(sets, phi)
        yield (
            ~is_full(sets) | (not cls.takes_more_exits),
            "further exits need a full disk or annulus",
        )
        is_tiny = (exits.eps > 0) & (exits.eps < 1e-12)
        yield np.asarray(is_tiny.any(axis=1)), "with several exits, each eps must be 1e-12 or more"
        # Exits that touch may overlap by the rounding of their angles.
        yield exits.gaps()[1].min(axis=1) < -8 * np.pi * ROUNDING, "the exits overlap"

    def _wall_error(self) -> str:
        """Why its walls cannot be built; empty if they can."""
        return ""

    def _exit_fit_errors(self, sets: ParameterSets, rows: Array) -> Array | str:
        """For a group from `by_walls`: why each row's exits do not fit on them, or nothing."""
        return ""

    def _enclosure_error(self) -> str:
        """Why its walls, traps and regions make no proper domain; empty if they do."""
        if not has_slow_rules(type(self), self.parameter_sets())[0]:
            return ""
        if self.needs_solid(self.parameter_sets())[0]:
            return self.solid().inner_error(self.traps, self.regions)
        walls = self.walls()
        if not walls.loops:
            return "this shape takes no traps or regions"
        domain = enclosure_of(walls)
        error = domain.validation_error or domain.trap_error(self.traps)
        if error or not any(self.regions):
            return error
        walls = with_traps(walls, self.traps, self.wall_exits + 1)
        return placement_error(walls, self.regions, getattr(self, "smoothing", 0.0))

    def _spot_errors(self, sets: ParameterSets) -> Array:
        """For a group from `by_walls`: why each row's spots do not lie in the domain, or ""."""
        messages = np.full(sets.count, "", object)
        is_solid = self.needs_solid(sets).all()
        for rows, start, watch in (
            own_starts(sets) if is_solid or self.has_boundary(sets).all() else ()
        ):
            spots = (each.spot for each in (start, watch) if isinstance(each, Equilibrium))
            errors = (
                self.solid().spot_error(spot, self.traps)
                if is_solid
                else spot_error(spot, self.boundary())
                for spot in spots
                if spot
            )
            messages[rows] = next(filter(None, errors), "")
        return messages


def has_slow_rules(geometry: type[Validated], sets: ParameterSets) -> Array:
    """Whether its walls must be drawn to check it, which takes the extra for shapes."""
    is_round = geometry.has_round_walls(sets)
    has_other_region = has_regions(sets) & ~(is_round & has_only_centred_regions(sets))
    for role in ("start", "watch"):
        is_round = is_round & has_only_centred_spot(sets, role, geometry.dimension)
    has_other_spot = (
        has_spot(sets) & ~is_round & (geometry.has_boundary(sets) | geometry.needs_solid(sets))
    )
    return has_traps(sets) | has_other_region | has_other_spot | (not geometry.is_separable)


def _inner_errors(geometry: type[Validated], sets: ParameterSets) -> Iterator[ValidationError]:
    """Of binding, regions and starts."""
    if "k_on" in sets:
        never_leaves = (sets["k_on"] > 0) & (sets["k_off"] < NARROWEST)
        yield never_leaves, "with k_on > 0, k_off must be positive too"
    if count_regions(sets):
        is_concentric = geometry.has_round_walls(sets) & has_only_centred_regions(sets)
        yield from region_errors(sets, geometry.dimension, is_concentric, geometry.may_leave_axis)
    if {"start", "watch"} & sets.keys():
        yield from start_errors(
            sets, geometry.dimension, geometry.has_round_walls(sets), geometry.may_leave_axis
        )


def _range_errors(sets: ParameterSets) -> Iterator[ValidationError]:
    for name, values in sets.items():
        is_plain = name in PARAMETERS and not (
            name in ("start", "watch") and values.dtype == object
        )
        for is_wrong, message in PARAMETERS[name].rules() if is_plain else ():
            yield is_wrong(values), message


def _value_errors(geometry: type[Validated], sets: ParameterSets) -> Iterator[ValidationError]:
    eps = sets["eps"]
    phi = half_wall(sets)
    yield (phi <= 0) | (phi > np.pi * (1 + 4 * ROUNDING)), "phi must be in (0, pi]"
    yield np.isnan(eps), f'eps must be finite, or "{WHOLE_WALL}"'
    yield eps < 0, "eps must be positive, or 0 for no exit"
    yield from _range_errors(sets)
    has_pores = sets.get("pores", 1) > 1
    no_room = np.isinf(eps) & (has_pores | (count_exits(sets) > 1 or "centres" in sets))
    yield no_room, f'eps = "{WHOLE_WALL}" leaves no room for other exits or pores'
    if "pores" in sets:
        yield (sets["pores"] > 1) & (count_exits(sets) > 1), "give pores or further exits, not both"
        yield has_pores & (eps == 0), "pores need eps > 0"
    for name in sets.keys() & _AZIMUTHS if geometry.dimension == 2 else ():
        yield sets[name] != 0, "only an exit on a sphere has an azimuth"
    if count_traps(sets):
        yield from trap_errors(sets, geometry.dimension, geometry.may_leave_axis)


def all_errors(
    geometry: type[Validated], sets: ParameterSets, is_sound: Array | bool = True
) -> Iterator[ValidationError]:
    """The quick rules, and then the slow ones for the sets that pass and are ``is_sound``."""
    is_sound = sets.full(is_sound)
    for broken, message in geometry.faults(sets):
        is_sound &= ~broken
        yield broken, message
    if (rows := np.flatnonzero(is_sound & geometry.needs_wall_check(sets))).size:
        messages = np.full(sets.count, "", object)
        has_spots = has_spot(sets)
        for group, shape in geometry.by_walls(sets, rows):
            of_walls = shape._wall_error() or shape._enclosure_error()
            messages[group] = of_walls or shape._exit_fit_errors(sets, group)
            if (spotted := group[has_spots[group] & (messages[group] == "")]).size:
                messages[spotted] = shape._spot_errors(sets.take(spotted))
        for message in dict.fromkeys(messages[messages != ""]):
            yield messages == message, message


def first_errors(errors: Iterable[ValidationError]) -> Iterator[ValidationError]:
    """The invalid parameter sets, each under the first rule that it breaks."""
    valid: Array | bool = True
    with np.errstate(all="ignore"):
        for broken, message in list(errors):
            if (broken := broken & valid).any():
                valid &= ~broken
                yield broken, message


def invalid_mask(errors: Iterable[ValidationError], count: int) -> Array:
    return np.any([np.zeros(count, bool), *(broken for broken, _ in errors)], axis=0)
