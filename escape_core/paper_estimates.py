"""What only the paper's problem has, and so only the solver for separable shapes."""

from escape_core.solvers.modes.estimates import (
    beyond_the_paper,
    narrow_exit_rate,
    simplified_rate,
    slip_length,
)

__all__ = ["beyond_the_paper", "narrow_exit_rate", "simplified_rate", "slip_length"]
