"""Finite elements in three dimensions, for bodies that have no axis."""
