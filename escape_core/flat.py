"""Where a user's own geometry finds the flat radial functions; see docs/architecture.md."""

from escape_core.geometry.flat import Strip

__all__ = ["Strip"]
