"""The axes that a grid can have, in the order of a dataset's dimensions."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from escape_core.geometry.base import GEOMETRIES
from escape_core.geometry.flat import LIDS
from escape_core.numerics.error_control import Array
from escape_core.quantities.decay_rates import MOST_RATES
from escape_core.schemes.method_choice import METHODS
from sweeps.grid.errors import InputError, unknown

LONGEST_AXIS = 10**7


@dataclass(frozen=True)
class Axis:
    name: str
    long_name: str
    symbol: str = ""  # for plots
    units: str = "1"
    time_power: int = 0
    of_cell: bool = True  # False where one solve serves all of its values
    choices: Iterable[str] | None = None
    limits: tuple[float, float] = (-np.inf, np.inf)

    def checked(self, given: Any) -> Array:
        """The values as a float64 or text array, with no dimension for a fixed value."""
        try:
            values = np.asarray(given)
        except ValueError:
            values = np.empty((1, 1))
        if values.ndim > 1:
            raise InputError(f"{self.name} must be one value or a flat list")
        if not values.size:
            raise InputError(f"{self.name} is empty: give it at least one value, or leave it out")
        if values.size > LONGEST_AXIS:
            raise InputError(f"{self.name} has more than {LONGEST_AXIS:,} values: use fewer")
        values = (
            self._numbers(values) if self.choices is None else self._names(values, self.choices)
        )
        flat = values.ravel()
        ordered = flat if np.all(flat[1:] > flat[:-1]) else np.sort(flat)
        if (repeated := ordered[1:][ordered[1:] == ordered[:-1]]).size:
            raise InputError(
                f"{self.name} has the duplicate value {repeated[0].item()!r}: list it once"
            )
        values.flags.writeable = False
        return values

    def _names(self, values: Array, choices: Iterable[str]) -> Array:
        names = values.ravel().tolist()
        for name in names:
            if name not in list(choices):
                raise unknown(self.name, name, choices)
        return np.array(names).reshape(values.shape)

    def _numbers(self, values: Array) -> Array:
        if values.dtype.kind not in "fiu":
            raise InputError(f"{self.name} must be real numbers, not {values.tolist()!r:.60}")
        # A long axis is large, so one that nobody can change is not copied.
        if (
            values.flags.writeable
            or values.dtype != float
            or np.signbit(values[values == 0]).any()
            or values.base is not None
        ):
            values = np.asarray(np.add(values, 0.0, dtype=float))  # no negative zero
        if not np.isfinite(values).all():
            raise InputError(f"{self.name} contains NaN or infinity: use finite numbers")
        low, high = self.limits
        if values.min() < low or values.max() > high:
            allowed = f"from {low:g} to {high:g}" if np.isfinite(high) else f"{low:g} or more"
            raise InputError(f"{self.name} must be {allowed}")
        if self.name == "mode" and np.any(values % 1):
            raise InputError("mode must be whole numbers: 1 is the slowest decay")
        return values


AXES = {
    axis.name: axis
    for axis in (
        Axis("geometry", "geometry", choices=GEOMETRIES.keys()),
        Axis("eps", "half-width of the exit", "ε"),
        Axis("phi", "half of the opening angle", "φ", "rad"),
        Axis("r_c", "radius of the reflecting wall", "$R_c$"),
        Axis("depth", "depth", "R"),
        Axis("mu", "strength of the radial drift", "μ"),
        Axis("lid", "condition at the channel's lid", choices=LIDS),
        Axis("method", "method", choices=METHODS),
        Axis("r", "start radius", "r", of_cell=False),
        Axis("r_frac", "start, from far wall (0) to exit's wall (1)", of_cell=False, limits=(0, 1)),
        Axis("theta", "start angle", "θ", of_cell=False),
        Axis("t", "time", "t", time_power=1, of_cell=False, limits=(0, np.inf)),
        Axis("q", "probability of having left", "q", of_cell=False, limits=(0, 1)),
        Axis("p", "Laplace variable", "p", time_power=-1, of_cell=False, limits=(0, 1e30)),
        Axis("mode", "rank of the decay rate", of_cell=False, limits=(1, MOST_RATES)),
    )
}
