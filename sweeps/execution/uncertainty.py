"""The group ``uncertainty``: each value's spread over draws of the uncertain inputs."""

from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import in_rows, pieces
from escape_core.numerics.sobol import STATISTICS, Spread, spread_of
from sweeps.execution.runner import Progress, Runner
from sweeps.execution.solving import solve_sets
from sweeps.grid.axes import CASE, QUESTION_AXES, axis_errors
from sweeps.grid.draws import count_draws, drawn_values, sample_size
from sweeps.grid.sweep import Sweep
from sweeps.grid.workload import are_draws_vectorised, seconds_per_set
from sweeps.reading.tables import TEXT
from sweeps.storage.layout import UNCERTAINTY
from sweeps.storage.results import Results, Status
from sweeps.storage.store import Store
from sweeps.storage.variables import Group, Variable, coordinates, quantity_attrs
from sweeps.storage.verify import group_damage

_TASK_SECONDS = 2.0
_MEANINGS = {
    "mean": "mean",
    "sd": "standard deviation",
    "low": "2.5 % point",
    "high": "97.5 % point",
    "share": "share of the variance",
}


@dataclass(frozen=True)
class _Propagated:
    spreads: dict[str, Spread]  # by quantity; empty if the central values are no valid problem
    lost: int = 0  # draws that leave some value without a number
    unconverged: int = 0
    reason: str = ""  # the most common for a lost draw


def _solved(sweep: Sweep, row: int) -> Results:
    """The central values first."""
    values = drawn_values(sweep, row)
    count = 1 + count_draws(sweep)
    problems = np.zeros(count, TEXT)
    for axis in sweep.deviations:
        for is_wrong, message in axis_errors(axis, values[axis].ravel()):
            problems[is_wrong] = message
    if "r_c" in values:
        # Past the wall, r_c would be a valid problem, but quite another one.
        r_c = np.broadcast_to(sweep.scaling.solver_values(values)["r_c"], count)
        problems[(r_c - 1) * (r_c[0] - 1) < 0] = "r_c and the exit's wall have changed places"
    is_refused = problems != ""
    stand_ins = np.where(is_refused, 0, np.arange(count))
    results = solve_sets(sweep, {axis: in_rows(x, stand_ins) for axis, x in values.items()}, count)
    results.mark(is_refused, Status.INVALID, problems[is_refused])
    for numbers in results.numbers.values():
        numbers[is_refused] = np.nan
    return results


def _propagated(sweep: Sweep, row: int) -> _Propagated:
    if sweep.cases and sweep.cases.problems[sweep.indices(np.array([row]))[CASE][0]]:
        return _Propagated({})
    results = _solved(sweep, row)
    has_no_value = all(np.isnan(values[0]).all() for values in results.numbers.values())
    if results.status[0] == Status.INVALID and has_no_value:
        return _Propagated({})
    spreads = {}
    is_lost = np.zeros(results.status.size, bool)
    for name in sweep.quantities:
        values = results.numbers[name]
        is_defined = ~np.isnan(values[0])
        is_lost |= np.isnan(values[:, is_defined]).any(axis=1)
        draws = np.where(is_defined, values[1:], np.nan)
        spreads[name] = spread_of(draws.reshape(-1, sample_size(sweep), values.shape[1]))
    reasons = Counter(
        each or "a start lies outside the domain" for each in results.reason[is_lost].tolist()
    )
    unconverged = int(np.sum(results.status[1:] == Status.UNCONVERGED))
    return _Propagated(
        spreads, int(is_lost.sum()), unconverged, max(reasons, key=reasons.__getitem__, default="")
    )


def _some_sets(sweep: Sweep, sets: range) -> list[_Propagated]:
    return [_propagated(sweep, row) for row in sets]


def _variables(sweep: Sweep, name: str, sets: list[_Propagated]) -> dict[str, Variable]:
    inputs = len(sweep.deviations)
    statistics = np.full((len(sets), 2, len(STATISTICS), sweep.values_per_set(name)), np.nan)
    shares = np.full((len(sets), 2, sweep.values_per_set(name), inputs), np.nan)
    for index, propagated in enumerate(sets):
        if spread := propagated.spreads.get(name):
            statistics[index] = spread.statistics
            shares[index] = spread.shares
    dims = sweep.dims(name)
    shape = [sweep.sizes[dim] for dim in dims]
    attrs = quantity_attrs(sweep, name)
    variables = {}
    for row, (ending, words) in enumerate((("", ""), ("_error", "sampling error of the "))):
        for column, statistic in enumerate(STATISTICS):
            long_name = f"{words}{_MEANINGS[statistic]} of the {attrs['long_name']}"
            values = statistics[:, row, column].reshape(shape)
            variables[f"{name}_{statistic}{ending}"] = Variable(
                dims, values, attrs | {"long_name": long_name}
            )
        described = {
            "long_name": f"{words}{_MEANINGS['share']} of the {attrs['long_name']}",
            "units": "1",
        }
        values = shares[:, row].reshape(*shape, inputs)
        variables[f"{name}_share{ending}"] = Variable((*dims, "input"), values, described)
    return variables


def seconds_of(sweep: Sweep) -> float:
    """A rough cost of all draws. They share their tables, as the sets of a large grid do."""
    each = seconds_per_set(sweep) / (10 if are_draws_vectorised(sweep) else 1)
    return each * count_draws(sweep) * sweep.set_count


def propagate(sweep: Sweep, runner: Runner, progress: Progress = None) -> Group:
    """All parameter sets take the same draws, so that their differences are smooth."""
    at_once = int(_TASK_SECONDS * sweep.set_count / seconds_of(sweep))
    every = range(sweep.set_count)
    tasks = [partial(_some_sets, sweep, every[part]) for part in pieces(sweep.set_count, at_once)]
    sets = [row for part in runner.map(tasks, progress) for row in part]
    variables: dict[str, Variable] = {}
    for name in sweep.quantities:
        variables |= _variables(sweep, name, sets)

    def by_set(values: Array, long_name: str) -> Variable:
        return Variable(
            sweep.parameter_dims, values.reshape(sweep.parameter_shape), {"long_name": long_name}
        )

    lost = np.array([row.lost for row in sets])
    variables["invalid_draws"] = by_set(lost, "draws that are no valid problem, and are left out")
    missed = np.array([row.unconverged for row in sets])
    variables["unconverged_draws"] = by_set(missed, "draws that miss rtol, and are kept")
    used = {axis for name in sweep.quantities for axis in sweep.own_axes(name)}
    labels = {n: x for n, x in coordinates(sweep).items() if n in used or n not in QUESTION_AXES}
    labels["input"] = Variable(
        ("input",), np.array(list(sweep.deviations), TEXT), {"long_name": "uncertain input"}
    )
    # As a coordinate, since xarray's reductions fail on a text variable.
    reasons = np.array([row.reason for row in sets], TEXT)
    labels["draws_reason"] = by_set(reasons, "the most common cause of an invalid draw")
    return Group(labels, variables, {"draws": count_draws(sweep)})


def is_pending(store: Store) -> bool:
    if not store.sweep.deviations:
        return False
    return store.group_attrs(UNCERTAINTY) is None or bool(group_damage(store, UNCERTAINTY))


def add_uncertainty(store: Store, runner: Runner, progress: Progress = None) -> None:
    if is_pending(store):
        store.write_group(UNCERTAINTY, propagate(store.sweep, runner, progress))
