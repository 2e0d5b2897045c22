"""A shape: its parameters, its exit and its radial modes."""

from escape_core.geometry.base import Geometry, register

__all__ = ["Geometry", "register"]
