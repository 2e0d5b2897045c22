"""The refinement levels of the caps. Every choice is finer on each, so two show the error."""

import math
from dataclasses import dataclass

from escape_core.solvers.caps.basis import Cap

ORDERS = (0, 2, 4, 6, 8, 11, 14, 18, 24, 32)  # of m, for caps that stand well apart
_STRETCHES = (1.0, 1.5, 2.0, 3.0)
_CURVATURE = 4.0  # the layer that the wall's own bending leaves at an edge, as a reactivity
_TOUCHING = 0.015  # the gap, in eps, below which a rule gets no finer
_WELL_APART = 1.6  # e-foldings of a multipole's amplitude for each order
# In a crowd, close pairs have strong multipoles, which third caps feel from further off.
_FELT_IN_A_CROWD = 2.6
_WELL_APART_IN_A_CROWD = 1.9


def stretch_between(eps: float, other: float, gap: float, is_crowded: bool) -> float:
    """How many times the usual order a cap needs, at this gap from another."""
    apart = eps + other + max(gap, 0)
    # In bipolar coordinates about the two, this is the cap's own.
    fall_off = math.acosh(max((apart**2 + eps**2 - other**2) / (2 * apart * eps), 1))
    allowed = _STRETCHES[is_crowded and fall_off < _FELT_IN_A_CROWD :]
    enough = _WELL_APART_IN_A_CROWD if is_crowded else _WELL_APART
    return next((each for each in allowed if each * fall_off >= enough), allowed[-1])


@dataclass(frozen=True)
class Resolution:
    level: int
    rtol: float

    @property
    def digits(self) -> int:
        """The e-foldings at which tables, rules and windows aim."""
        return max(math.ceil(-math.log(self.rtol)), 7) + 2 * self.level

    def order(self, stretch: float = 1.0) -> int:
        return math.ceil((ORDERS[self.level] + 1) * stretch) - 1

    def highest(self, cap: Cap, kappa: float, order: int, p_size: float) -> int:
        """The largest m of a cap's own basis, which must resolve the layer at its edge."""
        layers = cap.eps * (_CURVATURE + math.sqrt(p_size) + (kappa if cap.is_reactive else 0))
        wanted = (4 + 10 * layers**0.4) * (1e-8 / self.rtol) ** (1 / 8)
        return order + 2 * math.ceil(min(wanted * 1.4**self.level, 64 * 1.25**self.level) / 2)

    def field_degree(self, cap: Cap, order: int, gap: float) -> int:
        """Of a polynomial that stands for the field of a source at this gap from the cap."""
        # Between caps that all but touch, the rule errs by far more than the basis does.
        touching = (self.digits - 2 * self.level - 10) * (1.45 + 0.28 * self.level)
        most = max(2 * order + 12, touching / math.sqrt(max(gap / cap.eps, _TOUCHING)))
        return max(order, math.ceil(min(self.digits / cap.fall_off(gap), most)))
