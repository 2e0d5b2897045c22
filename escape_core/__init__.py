"""Exit times of a Brownian particle from a disk, sector, annulus or rectangle.

The names below are the public interface. The modules behind them may change.
"""

from escape_core.geometry.flat import Channel, Rectangle
from escape_core.geometry.polar import Annulus, Disk, Sector
from escape_core.numerics.error_control import ConvergenceWarning
from escape_core.solution import Flow, Solution, solve, solve_flow

__all__ = [
    "Annulus",
    "Channel",
    "ConvergenceWarning",
    "Disk",
    "Flow",
    "Rectangle",
    "Sector",
    "Solution",
    "solve",
    "solve_flow",
]
