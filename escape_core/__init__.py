"""Exit times of a Brownian particle from a shape in two or three dimensions.

The names below are the public interface. The modules behind them may change.
"""

from escape_core.channel_flow import Flow, solve_flow
from escape_core.geometry.bodies import Body, Ellipsoid
from escape_core.geometry.exits import Exit
from escape_core.geometry.flat import Channel, Rectangle
from escape_core.geometry.general import Cylinder, Ellipse, Spheroid
from escape_core.geometry.regions import Region
from escape_core.geometry.round import Annulus, Disk, Sector
from escape_core.geometry.spheres import Ball, Shell
from escape_core.geometry.spots import Spot
from escape_core.geometry.traced import Outline, Revolved
from escape_core.geometry.traps import Trap
from escape_core.numerics.error_control import ConvergenceWarning
from escape_core.selection import select
from escape_core.solution import Solution, solve

__all__ = [
    "Annulus",
    "Ball",
    "Body",
    "Channel",
    "ConvergenceWarning",
    "Cylinder",
    "Disk",
    "Ellipse",
    "Ellipsoid",
    "Exit",
    "Flow",
    "Outline",
    "Rectangle",
    "Region",
    "Revolved",
    "Sector",
    "Shell",
    "Solution",
    "Spheroid",
    "Spot",
    "Trap",
    "select",
    "solve",
    "solve_flow",
]
