"""Where a user's own geometry finds the flat radial functions; see docs/architecture.md."""

from escape_core.solvers.modes.radial.strip import Strip

__all__ = ["Strip"]
