"""Exit times of a Brownian particle from a disk, sector, annulus, rectangle, ball or shell.

The names below are the public interface. The modules behind them may change.
"""

from escape_core.channel_flow import Flow, solve_flow
from escape_core.geometry.exits import Exit
from escape_core.geometry.flat import Channel, Rectangle
from escape_core.geometry.round import Annulus, Ball, Disk, Sector, Shell
from escape_core.numerics.error_control import ConvergenceWarning
from escape_core.solution import Solution, solve

__all__ = [
    "Annulus",
    "Ball",
    "Channel",
    "ConvergenceWarning",
    "Disk",
    "Exit",
    "Flow",
    "Rectangle",
    "Sector",
    "Shell",
    "Solution",
    "solve",
    "solve_flow",
]
