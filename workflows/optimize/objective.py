"""The function to minimise, for a batch of cells that lack one parameter."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from escape_core.batch import Batch
from escape_core.geometry.base import GEOMETRIES
from escape_core.numerics.error_control import Array
from escape_core.schemes.method_choice import Settings
from sweeps.grid.sweep import Sweep, parameters
from sweeps.storage.block import Status, solve_cells
from workflows.files.goal import Goal

# The position of a flat minimum needs more digits than its value.
_SEARCH_RTOL = 1e-11


@dataclass(frozen=True)
class Objective:
    """``cells`` holds the other parameters, one row for each minimum that is wanted."""

    sweep: Sweep  # reduced to one geometry, method, start and quantity
    goal: Goal
    span: tuple[float, float]
    cells: Mapping[str, Array]

    @classmethod
    def of(
        cls, sweep: Sweep, goal: Goal, shared: Mapping[str, int], cells: Mapping[str, Array]
    ) -> "Objective":
        """``shared`` picks the geometry, the method and the start by their indices."""
        point = copy.copy(sweep)
        point.quantities = (goal.of,)
        point.grid = {a: np.array(sweep.values(a)[shared.get(a, 0)]) for a in sweep.grid}
        low, high = goal.span(sweep)
        if goal.of == "mfpt" and "r" in point.grid and goal.over != "mu":
            # The moving wall must not pass the start.
            r = float(point.grid["r"])
            if goal.over == "depth" or r > 1:
                low = max(low, r)
            elif r < 1:
                high = min(high, r)
        return cls(point, goal, (low, high), cells)

    def __len__(self) -> int:
        return self.cells["eps"].size

    @property
    def geometry(self) -> str:
        return str(self.sweep.grid["geometry"])

    @property
    def method(self) -> str:
        return str(self.sweep.grid["method"])

    @property
    def is_exact(self) -> bool:
        """Otherwise the errors are a smooth bias, which hides no minimum."""
        return self.method == "exact"

    @property
    def over(self) -> str:
        return self.goal.over

    @property
    def varies(self) -> bool:
        return self.over in parameters(self.geometry)

    def finest_feature(self) -> Array:
        """For each row, the thickness below which a round domain acts as a ring."""
        eps, phi, mu = self.cells["eps"], self.cells.get("phi", np.pi), self.cells.get("mu", 0)
        feature = np.minimum(np.minimum(eps, np.abs(phi - eps)), 1 / (1e-9 + np.abs(mu)))
        if "theta" in self.sweep.own_axes(self.goal.of):
            from_edge = np.abs(np.abs(self.sweep.grid["theta"] % (2 * phi) - phi) - eps)
            feature = np.minimum(feature, np.maximum(from_edge, 1e-3))
        return np.asarray(feature)

    def take(self, rows: Array) -> "Objective":
        return replace(self, cells={name: values[rows] for name, values in self.cells.items()})

    def at_eps(self, eps: Array) -> "Objective":
        """The first row, for each of these exits."""
        repeated = self.take(np.zeros(eps.size, int))
        return replace(repeated, cells={**repeated.cells, "eps": eps})

    def __call__(self, rows: Array, x: Array) -> tuple[Array, Array, Array]:
        """Values, errors and statuses. A value is infinite where there is no such problem."""
        rows, x = np.broadcast_arrays(rows, x)
        cells = {name: values[rows.ravel()] for name, values in self.cells.items()}
        cells[self.goal.over] = x.ravel()
        cells = {name: cells[name] for name in parameters(self.geometry)}
        settings = Settings(self.method, min(self.sweep.rtol, _SEARCH_RTOL), self.sweep.n_modes)
        found = solve_cells(self.sweep, Batch(GEOMETRIES[self.geometry], cells, settings))
        value, error = (found.numbers[self.goal.of + suffix] for suffix in ("", "_error"))
        good_enough = (found.status == Status.UNCONVERGED) & (
            error <= self.sweep.rtol * np.abs(value)
        )
        status = np.where(good_enough, Status.OK, found.status)
        status[np.isnan(value) & (status == Status.OK)] = Status.INVALID  # the start is outside
        value = np.where(np.isnan(value), np.inf, value)
        return value.reshape(x.shape), error.reshape(x.shape), status.reshape(x.shape)
