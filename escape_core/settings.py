"""How to solve: the method and its tolerance."""

from dataclasses import dataclass, replace
from numbers import Integral, Real

METHODS = ("exact", "matrix", "approximate")
USUAL_RTOL = 1e-8
TIGHTEST_RTOL = 1e-14
MOST_MODES = 2000


@dataclass(frozen=True)
class Settings:
    """How to solve."""

    method: str = "exact"
    rtol: float = USUAL_RTOL
    n_modes: int = 100
    is_rtol_given: bool = True  # otherwise a solver may have a looser one of its own

    @classmethod
    def of(cls, method: str, rtol: float | None, n_modes: int = 100) -> "Settings":
        return cls(method, USUAL_RTOL if rtol is None else rtol, n_modes, rtol is not None)

    def with_usual(self, rtol: float) -> "Settings":
        """For a solver whose own tolerance that is."""
        if self.is_rtol_given or rtol <= self.rtol:
            return self
        return replace(self, rtol=rtol, is_rtol_given=True)

    def __post_init__(self) -> None:
        if not isinstance(self.method, str) or self.method not in METHODS:
            raise ValueError(f"method must be one of {', '.join(METHODS)}, not {self.method!r}")
        if not isinstance(self.rtol, Real) or not TIGHTEST_RTOL <= float(self.rtol) < 1:
            raise ValueError(f"rtol must be from {TIGHTEST_RTOL:g} to below 1, not {self.rtol!r}")
        whole = isinstance(self.n_modes, Integral) and not isinstance(self.n_modes, bool)
        if not whole or not 1 <= self.n_modes <= MOST_MODES:
            raise ValueError(
                f"n_modes must be a whole number from 1 to {MOST_MODES}, not {self.n_modes!r}"
            )
