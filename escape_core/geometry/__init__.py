"""Shapes: their parameters, rules, exits and walls. Nothing here knows how they are solved."""

from escape_core.geometry.base import FixedExit, Geometry, register

__all__ = ["FixedExit", "Geometry", "register"]
