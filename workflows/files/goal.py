"""What to minimise, and over which axis."""

from dataclasses import dataclass

from escape_core.geometry.polar import STRONGEST_DRIFT
from sweeps.grid.errors import InputError
from sweeps.grid.names import one_of
from sweeps.grid.sweep import Sweep, parameters

OVER = ("r_c", "mu", "depth")
OF = ("gmfpt", "mfpt")


@dataclass(frozen=True)
class Goal:
    over: str
    of: str

    @classmethod
    def checked(cls, sweep: Sweep, over: object, of: object = None) -> "Goal":
        over = one_of("axis to optimize over", over, OVER)
        of = of or next((name for name in OF if name in sweep.quantities), OF[0])
        of = one_of("quantity to optimize", of, OF)
        if of not in sweep.quantities:
            raise InputError(f'to optimize {of}, add "{of}" to the quantities of the sweep')
        if sweep.sizes.get(over, 1) < 2:
            raise InputError(f"to optimize over {over}, give it a range or a list in the grid")
        if not any(over in parameters(geometry) for geometry in sweep.values("geometry")):
            raise InputError(f"no geometry of this sweep depends on {over}")
        return cls(over, of)

    def span(self, sweep: Sweep) -> tuple[float, float]:
        """The valid part of the axis's range. An invalid end would fake a valley beside it."""
        values = sweep.grid[self.over]
        low, high = float(values.min()), float(values.max())
        if self.over == "mu":
            return max(low, -STRONGEST_DRIFT), min(high, STRONGEST_DRIFT)
        if self.over == "depth":  # 0 is invalid itself, so there is no bound to stop at
            return float(values[values > 0].min(initial=high)), high
        return max(low, 0.0), high
