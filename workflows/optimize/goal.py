"""What to minimise, and over which axis."""

from dataclasses import dataclass

from sweeps.errors import InputError
from sweeps.sweep import Sweep, parameters
from workflows.names import one_of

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
