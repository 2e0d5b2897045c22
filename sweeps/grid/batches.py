"""Some parameter sets of a sweep, as batches for the core, in which no problem stands twice."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from escape_core.batch import Batch
from escape_core.geometry.base import GEOMETRIES
from escape_core.geometry.exits import count_exits
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.starts import UNIFORM, PointStarts, Start
from escape_core.geometry.traps import count_traps
from escape_core.geometry.unmet import unmet_parameters
from escape_core.geometry.validation import ValidationError
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.numerics.rows import distinct_rows, in_rows, numbered
from escape_core.requests import Kind, Request
from escape_core.selection import Selection, select_for
from escape_core.settings import Settings
from sweeps.grid.axes import AXES, CASE, QUESTION_AXES, parameter_of
from sweeps.grid.grid import Grid
from sweeps.grid.quantities import QUANTITIES
from sweeps.grid.quantity import START, Quantity, Question
from sweeps.grid.scaling import Values
from sweeps.grid.units import SCALES


def _assessed(batch: Batch, quantity: Quantity, question: Question) -> Estimate:
    return batch.assessed(lambda sets: quantity.compute(sets, question))


@dataclass(frozen=True)
class SharedBatch:
    """A batch whose sets each serve some members: rows of the caller's that pose one problem."""

    batch: Batch
    lacking: ParameterSets  # parameters that its geometry does not have, and may not ignore
    start: Start
    members: Array  # [member]: the caller's row
    set_of: Array  # [member]: its parameter set in the batch
    along: Values  # the question axes other than the start's, as [member, i]
    time_scale: Array  # [member]
    length: Array  # [member]

    def take(self, sets: Array) -> "SharedBatch":
        """Some parameter sets, in ascending order, with their members."""
        if sets.size == len(self.batch):
            return self
        return self.with_members(np.isin(self.set_of, sets))

    def with_members(self, is_kept: Array) -> "SharedBatch":
        """And without the parameter sets that then serve none."""
        if is_kept.all():
            return self
        kept = np.flatnonzero(is_kept)
        sets, set_of = np.unique(self.set_of[kept], return_inverse=True)
        return SharedBatch(
            self.batch.take(sets),
            self.lacking.take(sets),
            self.start.in_sets(sets),
            self.members[kept],
            set_of,
            {axis: in_rows(values, kept) for axis, values in self.along.items()},
            in_rows(self.time_scale, kept),
            in_rows(self.length, kept),
        )

    def request(self, name: str) -> Request:
        request = QUANTITIES[name].request
        if request.kind is Kind.HIGHER_RATES and self.along["mode"].max() == 1:
            return replace(request, kind=Kind.DISTRIBUTION)
        return replace(request, starts=len(self.start)) if request.from_point else request

    def first_mode(self) -> "SharedBatch":
        """With 1 for every mode. A solver that lacks the later decay rates may have the first."""
        return replace(self, along={**self.along, "mode": np.ones(self.along["mode"].shape)})

    def with_steps(self, steps: Literal["solver", "fallback"]) -> "SharedBatch":
        return replace(self, batch=replace(self.batch, steps=steps))

    def select(self, sweep: Grid, *, checks_walls: bool = True) -> Selection:
        batch = self.batch
        requests = [self.request(name) for name in sweep.quantities]
        parameters = batch.sets | self.lacking
        return select_for(
            batch.geometry, parameters, requests, batch.settings, checks_walls=checks_walls
        )

    def unmet_parameters(self) -> Iterator[ValidationError]:
        parameters = self.batch.sets | self.lacking
        return unmet_parameters(
            self.batch.geometry, parameters, from_point=not self.start.is_uniform
        )

    def answered_by(self, name: str) -> Array:
        """For each member, the name of the solver that has just answered."""
        return self.batch.answered_by(self.request(name))[self.set_of]

    def missing_exits(self, sweep: Grid) -> Iterator[ValidationError]:
        """The members that ask for an exit which no parameter set has."""
        if "exit" in self.along:
            # Where parameter sets differ in their pores, one that a set lacks takes no share.
            sets = self.batch.sets
            count = sweep.most_pores - 1 + count_exits(sets) + count_traps(sets)
            is_beyond = np.broadcast_to(self.along["exit"].max(axis=1) > count, self.set_of.shape)
            yield is_beyond, f"exit cannot exceed the number of exits, {count}"

    def _side_by_side(self, quantity: Quantity, question: Question) -> Estimate:
        """Ask each parameter set once, for the values of all its members in a row."""
        ((axis, values),) = question.along.items()
        counts = np.bincount(self.set_of)
        firsts = np.cumsum(counts) - counts
        by_set = np.argsort(self.set_of, kind="stable")
        # [set, slot]; a parameter set with few members repeats its last.
        members = by_set[firsts[:, None] + np.minimum(np.arange(counts.max()), counts[:, None] - 1)]
        joined = {axis: values[members].reshape(counts.size, -1)}
        result = _assessed(self.batch, quantity, Question(question.start, joined, question.heat))
        slot_of = np.argsort(by_set) - firsts[self.set_of]
        width = values.shape[1]
        return result[self.set_of[:, None], slot_of[:, None] * width + np.arange(width)]

    def _by_member(self, quantity: Quantity, question: Question) -> Estimate:
        """Members that differ only in scale ask for different times of one problem."""
        if all(len(values) == 1 for values in question.along.values()):
            return _assessed(self.batch, quantity, question)[self.set_of]
        counts = np.bincount(self.set_of)
        is_even = counts.max() * counts.size <= 2 * self.members.size
        if len(question.along) == 1 and is_even:
            return self._side_by_side(quantity, question)
        apart = Question(question.start.in_sets(self.set_of), question.along, question.heat)
        return _assessed(self.batch.take(self.set_of), quantity, apart)

    def answer(self, sweep: Grid, name: str) -> Estimate:
        """As [member, point, the other axes flattened], in the sweep's units."""
        quantity = QUANTITIES[name]
        start = self.start if START in quantity.axes else UNIFORM
        along = {axis: self.along[axis] for axis in quantity.axes if axis != START}
        result = self._by_member(quantity, Question(start, along, sweep.heat)).transposed(0, 2, 1)
        if sweep.scaling.system is None:
            return result
        with np.errstate(all="ignore"):
            scale = self.time_scale**quantity.time_power * self.length ** sweep.length_power(name)
            return result.scaled(scale[:, None, None])


def distinct(columns: list[Array], count: int) -> tuple[Array, Array]:
    """As `distinct_rows`, for columns of numbers or text, of which a single row stands for all."""
    numeric = [numbered(each) for each in columns if len(each) > 1]
    return distinct_rows(np.column_stack([np.zeros(count), *numeric]))


def shaping_axes(sweep: Grid, geometry: str) -> list[str]:
    """Those that a geometry takes, or must refuse unless they have their neutral value."""
    kind = GEOMETRIES[geometry]
    return [axis for axis in sweep.axes if kind.takes(parameter_of(axis)) or AXES[axis].asks_for]


def unused_dims(sweep: Grid, geometry: str) -> tuple[str, ...]:
    """Those along which nothing changes for a geometry: no value, and no point's validity."""
    used = {CASE, "geometry", "method", *SCALES, *shaping_axes(sweep, geometry)}
    return tuple(dim for dim in sweep.parameter_dims if dim not in used)


def _shared_batch(
    sweep: Grid, values: Values, members: Array, geometry: str, method: str, time_scale: Array
) -> SharedBatch:
    needed = {axis for name in sweep.quantities for axis in sweep.own_axes(name)}
    kind = GEOMETRIES[geometry]
    shaping = shaping_axes(sweep, geometry)
    sets = {name: in_rows(values[name], members) for name in map(parameter_of, shaping)}
    coordinates = {
        axis: in_rows(values[axis], members) for axis in sweep.start_axes if axis in needed
    }
    along = {
        axis: in_rows(values[axis], members)
        for axis in QUESTION_AXES
        if axis in needed - {*coordinates} and axis in values  # a fit has no times until it solves
    }
    firsts = np.arange(members.size)
    set_of = firsts
    may_repeat = sweep.cases or sweep.deviations or len(time_scale) > 1
    if may_repeat or not {*sweep.parameter_dims} <= {*shaping}:
        firsts, set_of = distinct([*sets.values(), *coordinates.values()], members.size)
    sets = {name: np.broadcast_to(each, members.size)[firsts] for name, each in sets.items()}
    lacking = ParameterSets({n: sets.pop(n) for n in list(sets) if not kind.takes(n)}, firsts.size)
    batch = Batch(
        kind,
        ParameterSets(sets, firsts.size),
        Settings(method, sweep.rtol, sweep.n_modes, sweep.is_rtol_given),
    )
    start = PointStarts.grid(**coordinates).in_sets(firsts) if coordinates else UNIFORM
    length = in_rows(values.get("length", np.ones(1)), members)
    scale = in_rows(time_scale, members)
    return SharedBatch(batch, lacking, start, members, set_of, along, scale, length)


def _by_name(values: Array, count: int) -> Iterator[tuple[str, Array]]:
    for name in filter(None, dict.fromkeys(values.tolist())):  # an unusable case has none
        yield name, np.broadcast_to(values == name, count)


def batches(sweep: Grid, typed: Values, count: int) -> Iterator[SharedBatch]:
    """One for each geometry and method among ``count`` parameter sets."""
    values = sweep.scaling.solver_values(typed)
    time_scale = sweep.scaling.time_scale(typed)
    for geometry, of_geometry in _by_name(values["geometry"], count):
        for method, of_method in _by_name(values["method"], count):
            if (members := np.flatnonzero(of_geometry & of_method)).size:
                yield _shared_batch(sweep, values, members, geometry, method, time_scale)


def batches_of_sets(sweep: Grid, along: Mapping[str, Array], count: int) -> Iterator[SharedBatch]:
    """For the sets at these indices along the dimensions, but for unusable rows of the cases."""
    usable = np.arange(count)
    if sweep.cases:
        usable = np.flatnonzero(sweep.cases.problems[along[CASE]] == "")
    typed = sweep.parameter_values({dim: index[usable] for dim, index in along.items()})
    for shared in batches(sweep, typed, usable.size) if usable.size else ():
        yield replace(shared, members=usable[shared.members])
