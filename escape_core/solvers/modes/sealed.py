"""Every exit is closed, so the far wall is the only way out and only mode 0 is excited.

This is the limit of an infinite C. A tiny reactivity would not do: under a strong drift, it can
still be the quicker way out.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from escape_core.interfaces.transform import NOISE
from escape_core.numerics.arrays import Array
from escape_core.solvers.modes.rate_counts import plain_wall_counts
from escape_core.solvers.modes.transform import Coupling, Field, Scheme


@dataclass(frozen=True)
class Sealed(Scheme):
    def coupling(self, size: int, rows: Any, points: Array) -> Coupling:
        return Coupling(np.full((1, *self.axial.slope[rows].shape), np.inf))

    def _rates_below(self, rows: Any) -> Array:
        request = self.request.take(rows)
        axial = self.axial.take(rows)
        modes = request.modes(np.arange(1.0, request.rank + 1))
        reflecting = plain_wall_counts(modes, slice(None))[1]
        # With several exits each mode has a cosine and a sine.
        counts = (axial.slope.real < 0) + reflecting * min(request.exits.count, 2)
        return counts + axial.zeros

    def field(self, size: int, rows: Any = slice(None), points: Any = slice(None)) -> Field:
        axial = self.axial.take(rows)
        radius = self.radius(points)
        response = (axial.profile[..., radius] / axial.slope[..., None])[None]
        noise = 4 * NOISE * np.abs(response[0])

        def density() -> tuple[Array, Array]:
            nothing = (np.zeros_like(response), np.zeros_like(noise))
            values, error_bound = self.leaving(axial, radius, (response, noise), nothing)
            return values.reshape(response.shape), error_bound

        return Field(
            axial.particular[..., radius],
            axial.flux[..., None],
            response,
            noise,
            density,
            self._rates_below(rows) if self.request.rank else None,
        )
