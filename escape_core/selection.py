"""The one place that chooses a solver, or says why there is none."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import MISSING, dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from escape_core.geometry.base import GEOMETRIES, Geometry
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.parameters import PARAMETERS, check_numbering
from escape_core.geometry.regions import has_regions
from escape_core.geometry.spread_starts import is_start_even
from escape_core.geometry.unmet import unmet_parameters
from escape_core.geometry.validation import ValidationError, all_errors, first_errors, invalid_mask
from escape_core.interfaces.solver import Cost
from escape_core.numerics.arrays import Array
from escape_core.problem import SOLVERS, Problem
from escape_core.requests import REQUESTS, Kind, Request, beyond_the_paper
from escape_core.settings import Settings
from escape_core.solvers.caps.problem import CapProblem
from escape_core.solvers.mesh.problem import MeshProblem
from escape_core.solvers.modes.even_exits import EvenExits
from escape_core.solvers.modes.problem import ModeProblem
from escape_core.solvers.solid.problem import SolidProblem
from escape_core.solvers.wall.problem import WallProblem

_BUILT_IN: tuple[type[Problem], ...] = (
    ModeProblem,
    EvenExits,
    CapProblem,
    WallProblem,
    MeshProblem,
    SolidProblem,
)
_LOOSE = 1e-7
USUAL_RTOL_IN_3D = SolidProblem.usual_rtol

Choice = list[tuple[type[Problem], Array]]  # solvers, each with the rows that it answers


def _refusals(
    solver: type[Problem], request: Request, geometry: type[Geometry], sets: ParameterSets
) -> Iterator[ValidationError]:
    if not solver.takes_regions:
        needs = f"this shape needs the {solver.name} solver, which takes no"
        yield has_regions(sets), f"{needs} regions"
        yield ~is_start_even(sets) & request.follows_start, f"{needs} start in a spot"
    yield from solver.refusals(request, geometry, sets)
    if request.kind not in solver.answers:
        cause = f"this shape needs the {solver.name} solver, which cannot give"
        yield sets.full(True), f"{cause} {request.kind.value}"


def choose(
    request: Request,
    geometry: type[Geometry],
    sets: ParameterSets,
    settings: Settings,
    wanted: Array,
) -> tuple[Choice, list[ValidationError]]:
    """For each ``wanted`` set the first solver that can answer; and why some have none."""
    choice: Choice = []
    refusals: list[ValidationError] = []
    is_left = wanted & (request.kind is not Kind.SIZE)
    for solver in (*SOLVERS, *_BUILT_IN):
        if not (rows := np.flatnonzero(is_left)).size:
            break
        left = sets if is_left.all() else sets.take(rows)
        is_able = is_taken = solver.takes(geometry, left, settings)
        if not is_taken.any():
            continue
        for is_refused, reason in first_errors(_refusals(solver, request, geometry, left)):
            is_able = is_able & ~is_refused
            refusals.append((np.isin(np.arange(wanted.size), rows[is_taken & is_refused]), reason))
        if is_able.any():
            choice.append((solver, rows[is_able]))
            is_left[rows[is_able]] = False
    if not is_left.any():
        return choice, []
    # The last solver is the most general, and so has the reason that no other can remove.
    unanswered = [(broken & is_left, why) for broken, why in refusals[::-1]]
    unanswered.append((is_left, f"no solver takes this {geometry.__name__.lower()}"))
    return choice, list(first_errors(unanswered))


@dataclass(frozen=True, eq=False)
class Selection:
    """What `select` has found. Each attribute is an array over the parameter sets.

    Attributes
    ----------
    solver
        For each quantity, the name of the solver that answers it, or "" if none does.
    seconds
        A rough estimate of the processor time for all the quantities, if the set is solved alone.
    reason
        Why the set is invalid, or why one of the quantities has no solver; otherwise "".
    """

    geometry: type[Geometry]
    sets: ParameterSets = field(repr=False)  # with the geometry's own parameters only
    settings: Settings
    invalid: list[ValidationError] = field(repr=False)  # sets that have no answers at all
    unanswered: Mapping[str, list[ValidationError]] = field(
        repr=False
    )  # for each quantity: no solver
    choices: Mapping[Request, Choice] = field(repr=False)

    def __len__(self) -> int:
        return self.sets.count

    def __repr__(self) -> str:
        return f"Selection(solver={self.solver}, seconds={self.seconds}, reason={self.reason})"

    @cached_property
    def solver(self) -> dict[str, Array]:
        names = {request.name: np.full(len(self), "", object) for request in self.choices}
        for request, choice in self.choices.items():
            for solver, rows in choice:
                names[request.name][rows] = solver.name
        return names

    @cached_property
    def reason(self) -> Array:
        reasons = np.full(len(self), "", object)
        for broken, message in first_errors(chain(self.invalid, *self.unanswered.values())):
            reasons[broken] = message
        return reasons

    @cached_property
    def seconds(self) -> Array:
        seconds = np.zeros(len(self))
        for _, rows, cost in self.costs():
            seconds[rows] += cost.solve + cost.set_up
        return seconds

    def costs(self) -> Iterator[tuple[type[Problem], Array, Cost]]:
        """Each solver that is used, with its rows and what they cost it."""
        uses: dict[tuple[type[Problem], bytes], tuple[Array, list[Request]]] = {}
        for request, choice in self.choices.items():
            for solver, rows in choice:
                uses.setdefault((solver, rows.tobytes()), (rows, []))[1].append(request)
        for (solver, _), (rows, requests) in uses.items():
            sets = self.sets.take(rows)
            yield solver, rows, solver.cost(requests, self.geometry, sets, self.settings)

    def uses(self, test: Callable[[type[Problem]], bool]) -> Array:
        """Whether some solver of each set passes a test."""
        found = np.zeros(len(self), bool)
        for solver, rows in chain.from_iterable(self.choices.values()):
            found[rows] |= test(solver)
        return found

    @cached_property
    def needs_fallback(self) -> Array:
        """Whether another quantity needs the solver that a set's means would fall back on.

        That one then has them at no cost. At a tight tolerance it may miss what the first meets.
        """
        fallbacks = {solver.fallback for solver, _ in chain.from_iterable(self.choices.values())}
        return self.uses(fallbacks.__contains__) & (self.settings.rtol >= _LOOSE)

    def groups(self) -> Iterator[Array]:
        """The valid sets, in groups to ask for all their quantities before the next group."""
        is_valid = ~invalid_mask(self.invalid, len(self))
        is_alone = self.uses(lambda solver: solver.keeps_last_set)
        if (together := np.flatnonzero(is_valid & ~is_alone)).size:
            yield together
        yield from np.flatnonzero(is_alone)[:, None]


@np.errstate(all="ignore")
def select_for(
    geometry: type[Geometry],
    parameters: ParameterSets,
    requests: Sequence[Request],
    settings: Settings,
    *,
    checks_walls: bool = True,
) -> Selection:
    """`select`, for flat arrays. Without ``checks_walls``, it skips the slow checks of shapes."""
    count = parameters.count
    sets = ParameterSets({name: x for name, x in parameters.items() if geometry.takes(name)}, count)
    from_point = any(request.from_point for request in requests)
    validation_errors = list(unmet_parameters(geometry, parameters, from_point=from_point))
    if checks_walls:
        validation_errors += all_errors(geometry, sets, ~invalid_mask(validation_errors, count))
    else:
        validation_errors += geometry.faults(sets)
    if settings.method != "exact":
        validation_errors += beyond_the_paper(f"the {settings.method} scheme", geometry, sets)
    for request in requests:
        validation_errors += request.validation_errors(geometry, sets, settings.method)
    # In a closed cell, the quantities that need no exit keep their values.
    closed = {request: request.closed_errors(geometry, sets) for request in requests}
    if not any(request.kind is Kind.OCCUPANCY for request in requests):
        validation_errors += chain.from_iterable(closed.values())
    invalid = list(first_errors(validation_errors))
    is_valid = ~invalid_mask(invalid, count)
    choices = {}
    unanswered = {}
    for request in requests:
        no_exit = list(first_errors((rows & is_valid, why) for rows, why in closed[request]))
        wanted = is_valid & ~invalid_mask(no_exit, count)
        choices[request], refusals = choose(request, geometry, sets, settings, wanted)
        refusals += no_exit
        unanswered[request.name] = [(rows, f"{request.name}: {why}") for rows, why in refusals]
    return Selection(geometry, sets, settings, invalid, unanswered, choices)


def request_named(name: str) -> Request:
    if not isinstance(name, str) or name not in REQUESTS:
        raise ValueError(f"there is no quantity {name!r}; name one such as 'gmfpt' or 'survival'")
    return REQUESTS[name]


def _given(
    geometry: Any, parameters: Mapping[str, ArrayLike]
) -> tuple[type[Geometry], ParameterSets]:
    kind = GEOMETRIES.get(geometry.lower()) if isinstance(geometry, str) else geometry
    if isinstance(kind, Geometry):
        usual: dict[str, Any] = dict(kind.parameter_sets())
        kind = type(kind)
    elif isinstance(kind, type) and issubclass(kind, Geometry):
        usual = {name: x for name, x in kind.parameters().items() if x is not None}
    else:
        names = ", ".join(GEOMETRIES)
        raise ValueError(f"geometry must be a shape, its class or one of {names}, not {geometry!r}")
    given = {}
    for name, each in parameters.items():
        if name not in PARAMETERS or PARAMETERS[name].is_name:
            raise ValueError(f"{name!r} is not a parameter that can vary here")
        given[name] = PARAMETERS[name].as_array(each)
    if {"exit_x", "exit_y"} & given.keys() and not kind.takes("exit_z"):
        usual = {"exit_x": 0.0, "exit_y": 0.0} | usual
    values = usual | given
    if missing := [name for name, x in values.items() if x is MISSING]:
        raise ValueError(f"the {kind.__name__.lower()} needs {missing[0]}: give a shape, or add it")
    check_numbering(values)
    arrays = np.broadcast_arrays(*values.values())
    return kind, ParameterSets({n: each.flatten() for n, each in zip(values, arrays, strict=True)})


def select(
    geometry: Geometry | type[Geometry] | str,
    parameters: Mapping[str, ArrayLike] | None = None,
    quantities: Sequence[str] = ("gmfpt",),
    *,
    method: str = "exact",
    rtol: float = 1e-8,
) -> Selection:
    """Say which solver would answer each parameter set and at what cost, or why none would.

    Nothing is solved. The choice depends only on the values, and never changes what a number
    means. Where the boundary integral misses its tolerance, the mesh takes over from it.

    Parameters
    ----------
    geometry
        A shape, whose own values hold where ``parameters`` has none; or its class or name.
    parameters
        Values of the shape's parameters, such as ``eps``, ``pores`` or ``trap_x``, in units of the
        length. They broadcast, and are flattened into a list of sets.
    quantities
        Names from the table in docs/workflow-files.md. "decay_rate" is the first rate, and
        "decay_rates" stands for the later ones.
    method, rtol
        As in `solve`.

    Returns
    -------
    Selection
        Three arrays over the sets. ``solver[quantity]`` has the names of the solvers, ``seconds``
        the rough processor time, and ``reason`` says why a set has no answer, or is "".

    Examples
    --------
    >>> from escape_core import select
    >>> chosen = select("disk", {"eps": 0.1, "trap_radius": [0, 0.2], "trap_x": 0.5})
    >>> chosen.solver["gmfpt"].tolist()
    ['modes', 'boundary integral']
    >>> select("rectangle", {"eps": 0.1, "depth": 1, "mu": 5}).reason[0].partition(":")[0]
    'mu asks for a drift, which the rectangle cannot have'
    """
    kind, sets = _given(geometry, parameters or {})
    names = [quantities] if isinstance(quantities, str) else quantities
    return select_for(kind, sets, list(map(request_named, names)), Settings(method, rtol))
