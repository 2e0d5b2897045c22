"""One parameter set's spread: from a solve at every draw, or from a surrogate."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from escape_core.geometry.validation import invalid_mask
from escape_core.numerics import surrogate
from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import distinct_rows, in_rows
from escape_core.numerics.sobol import Spread, normal_draws, spread_of
from escape_core.selection import Selection
from sweeps.execution.solving import solve_sets
from sweeps.grid.batches import SharedBatch, batches
from sweeps.grid.draws import UncertainSets
from sweeps.grid.grid import Grid
from sweeps.grid.quantities import QUANTITIES
from sweeps.grid.quantity import START
from sweeps.grid.scaling import Values
from sweeps.reading.tables import TEXT
from sweeps.storage.checkpoints import Columns
from sweeps.storage.results import Results, Status

_NEIGHBOURS = 4  # the nodes around a draw that show whether it needs the slow checks
_OUTERMOST = 48
_CANDIDATES = 16  # for each further node, since some will pose no valid problem
_HOPELESS = 100.0  # a misfit


def _some(values: Values, rows: Array) -> dict[str, Array]:
    return {axis: in_rows(each, rows) for axis, each in values.items()}


def _deviates(one: UncertainSets, size: int) -> Array:
    inputs = one.deviations.shape[1]
    return normal_draws(inputs, size).reshape(-1, inputs)


def _columns(
    spreads: dict[str, Spread], is_lost: Array, reasons: Array, unconverged: int, misfit: float
) -> Columns:
    causes = Counter(x or "a start lies outside the domain" for x in reasons[is_lost].tolist())
    columns = {
        "lost": np.array(is_lost.sum()),
        "reason": np.array(max(causes, key=causes.__getitem__, default=""), TEXT),
        "unconverged": np.array(unconverged),
        "misfit": np.array(misfit),
    }
    for name, spread in spreads.items():
        columns |= {f"{name} statistics": spread.statistics, f"{name} shares": spread.shares}
    return {name: values[None] for name, values in columns.items()}


def sampled_spread(one: UncertainSets, size: int) -> Columns:
    """For a set that is cheap to solve. Every array begins with [set]."""
    sweep = one.sweep
    values = one.at(_deviates(one, size))
    for axis in sweep.deviations:
        values[axis] = np.concatenate([one.centres[axis], values[axis]])
    count = len(values[axis])
    refusals = one.refusals(values, count)
    is_refused = refusals != ""
    results = solve_sets(sweep, _some(values, np.where(is_refused, 0, np.arange(count))), count)
    results.mark(is_refused, Status.INVALID, refusals[is_refused])
    spreads = {}
    is_lost = np.zeros(count, bool)
    for name in sweep.quantities:
        numbers = np.where(is_refused[:, None], np.nan, results.numbers[name])
        is_defined = ~np.isnan(numbers[0])
        is_lost |= np.isnan(numbers[:, is_defined]).any(axis=1)
        draws = np.where(is_defined, numbers[1:], np.nan)
        spreads[name] = spread_of(draws.reshape(-1, size, numbers.shape[1]))
    unconverged = int(np.sum(results.status[1:] == Status.UNCONVERGED))
    return _columns(spreads, is_lost, results.reason, unconverged, 0.0)


def _answered(shared: SharedBatch, chosen: Selection, name: str) -> SharedBatch:
    is_refused = invalid_mask([*chosen.invalid, *chosen.unanswered[name]], len(chosen))
    return shared.take(np.flatnonzero(~is_refused))


def _has_values(sweep: Grid, values: Values, count: int, *, slowly: bool) -> Results:
    """Without solving: 1 where a quantity has a value, and NaN where it has none.

    Only the slow checks find a trap that crosses a wall, and a start that lies outside.
    """
    found = Results.pending_rows(sweep, count)
    for shared in batches(sweep, values, count):
        chosen = shared.select(sweep, checks_walls=slowly)
        found.reason[shared.members] = chosen.reason[shared.set_of]
        for name in sweep.quantities:
            valid = _answered(shared, chosen, name)
            found.numbers[name][valid.members] = 1
            if "mode" in sweep.own_axes(name) and chosen.unanswered[name]:
                first = shared.first_mode()
                members = _answered(first, first.select(sweep, checks_walls=slowly), name).members
                found.numbers[name][np.ix_(members, shared.along["mode"][0] == 1)] = 1
            if slowly and START in QUANTITIES[name].axes and valid.members.size:
                inside = valid.batch.moment(valid.start, 0).value[valid.set_of, 0]
                each = sweep.values_per_set(name) // inside.shape[1]
                found.numbers[name][valid.members] = np.repeat(inside, each, axis=1)
    return found


def _lacks(found: Results, expected: Results, centre: Results) -> Array:
    """For each row: whether it has no number where one was expected, and the centre has one."""
    lacks = [
        np.isnan(values) & ~np.isnan(expected.numbers[name]) & ~np.isnan(centre.numbers[name])
        for name, values in found.numbers.items()
    ]
    return np.asarray(np.hstack(lacks).any(axis=1))


@dataclass(frozen=True)
class Surrogate:
    """For one set that is costly to solve. It is solved only at nodes of its active inputs."""

    one: UncertainSets
    size: int  # of each matrix of draws
    doublings: int = 0  # of the number of nodes

    @cached_property
    def _active(self) -> Array:
        return np.asarray(self.one.active[0])

    def _in_active(self, normal: Array) -> Array:
        return self.one.rounded(normal)[:, self._active]

    @cached_property
    def _every_problem(self) -> Array | None:
        """The deviates of all distinct draws, if they are few: whole numbers in a narrow range."""
        draws = _deviates(self.one, self.size)
        firsts = distinct_rows(self._in_active(draws))[0]
        is_few = firsts.size <= 4 * surrogate.first_node_count(int(self._active.sum()))
        return draws[firsts] * self._active if is_few else None

    def _posed(self, normal: Array) -> Array:
        return np.asarray(normal[self.one.refusals(self.one.at(normal), len(normal)) == ""])

    def _candidates(self, first: int, last: int) -> Array:
        normal = np.zeros((last - first, self._active.size))
        normal[:, self._active] = surrogate.nodes(int(self._active.sum()), last)[first:]
        return self._posed(normal)

    @cached_property
    def _rounds(self) -> list[Array]:
        """The nodes' deviates. Those that a doubling adds are chosen to have values."""
        if (every := self._every_problem) is not None:
            return [self._posed(every), *[every[:0]] * self.doublings]
        count = surrogate.first_node_count(int(self._active.sum()))
        if not self.doublings:
            return [self._candidates(0, count)]
        sweep = self.one.sweep
        centre = _has_values(sweep, self.one.centres, 1, slowly=True)
        wanted = count << (self.doublings - 1)
        candidates = self._candidates(_CANDIDATES * wanted, 2 * _CANDIDATES * wanted)
        chosen = candidates[:0]
        for some in np.array_split(candidates, _CANDIDATES):
            if len(chosen) < wanted and len(some):
                found = _has_values(sweep, self.one.at(some), len(some), slowly=True)
                lacks_one = np.zeros(len(some), bool)
                for name in sweep.quantities:
                    if not np.isnan(centre.numbers[name]).all():
                        lacks_one |= np.isnan(found.numbers[name]).all(axis=1)
                chosen = np.vstack([chosen, some[~lacks_one]])
        return [*replace(self, doublings=self.doublings - 1)._rounds, chosen[:wanted]]

    @cached_property
    def _nodes(self) -> Array:
        return np.vstack(self._rounds)

    @property
    def new_nodes(self) -> tuple[Values, int]:
        """The typed values of those that the last doubling added, and their number."""
        return self.one.at(self._rounds[-1]), len(self._rounds[-1])

    def _defined(self, values: Values, draws: Array, solved: Results, centre: Results) -> Results:
        """Which values each draw has, as from `_has_values`."""
        sweep = self.one.sweep
        refusals = self.one.refusals(values, len(draws))
        rows = np.flatnonzero(refusals == "")
        found = Results.pending_rows(sweep, len(draws))
        found.reason[:] = refusals
        found.put(rows, _has_values(sweep, _some(values, rows), rows.size, slowly=False))
        nodes = self.one.at(self._nodes)
        expected = _has_values(sweep, nodes, len(self._nodes), slowly=False)
        is_surprise = _lacks(solved, expected, centre)
        # The slow checks begin at such nodes and at the outermost draws. They spread from each
        # draw that proves to be lost to its neighbours.
        points = draws[rows]
        around = surrogate.nearest(self._in_active(self._nodes), points, _NEIGHBOURS)
        is_next = np.asarray(is_surprise[around].any(axis=1))
        is_next[np.argsort(np.linalg.norm(points, axis=1))[-_OUTERMOST:]] = True
        is_checked = is_next
        neighbours = surrogate.nearest(points, points, 4 * _NEIGHBOURS)
        while (some := rows[is_next]).size:
            slow = _has_values(sweep, _some(values, some), some.size, slowly=True)
            is_lost = np.zeros(rows.size, bool)
            is_lost[is_next] = _lacks(slow, found.take(some), centre)
            found.put(some, slow)
            is_next = np.asarray(is_lost[neighbours].any(axis=1))
            is_next[neighbours[is_lost]] = True
            is_next &= ~is_checked
            is_checked = is_checked | is_next
        return found

    @np.errstate(all="ignore")
    def spread(self, solved: Results, centre: Results) -> Columns:
        """From the results at every round's `new_nodes`, and at the set itself, as one row."""
        if not len(self._nodes):
            return {"misfit": np.array([_HOPELESS])}
        normal = _deviates(self.one, self.size)
        values = self.one.at(normal)
        draws = self._in_active(normal)
        known = self._in_active(self._nodes)
        closest = surrogate.nearest(known, draws)[:, 0]
        defined = self._defined(values, draws, solved, centre)
        spreads = {}
        is_lost = np.zeros(len(draws), bool)
        misfit = 0.0
        for name in self.one.sweep.quantities:
            is_wanted = np.isfinite(centre.numbers[name][0])
            unit = self.one.scale(name, self.one.at(self._nodes))
            at_nodes = np.where(is_wanted, solved.numbers[name] / unit, np.nan)
            fits = at_nodes[closest][None].repeat(3, axis=0)
            if self._every_problem is None:
                fits = surrogate.interpolated(known, at_nodes, draws)
            fits *= defined.numbers[name] * self.one.scale(name, values)
            is_lost |= np.isnan(fits[0][:, is_wanted]).any(axis=1)
            whole, *halves = (spread_of(x.reshape(-1, self.size, x.shape[1])) for x in fits)
            # More nodes cannot remove the solver's own errors.
            errors = solved.numbers[f"{name}_error"]
            noise = 10 * np.max(errors, axis=0, where=np.isfinite(errors), initial=0)
            gap = surrogate.disagreement(fits)
            excess = (gap - noise) / whole.statistics[0, 1]
            has_no_node = is_wanted & ~np.isfinite(at_nodes).any(axis=0)
            excess[has_no_node] = _HOPELESS
            spreads[name] = whole.checked_by(halves, np.where(excess > surrogate.GOOD_FIT, gap, 0))
            misfit = max(misfit, np.nan_to_num(excess, posinf=_HOPELESS).clip(0, _HOPELESS).max())
        is_doubtful = np.isin(solved.status, (Status.UNCONVERGED, Status.FAILED))[closest]
        return _columns(spreads, is_lost, defined.reason, int(is_doubtful.sum()), misfit)
