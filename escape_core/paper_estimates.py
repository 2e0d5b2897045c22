"""What only the paper's problem has, and so only the solver for separable shapes."""

from escape_core.solvers.modes.estimates import narrow_exit_rate, simplified_rate, slip_length

__all__ = ["narrow_exit_rate", "simplified_rate", "slip_length"]
