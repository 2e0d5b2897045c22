"""Mean times within one smooth wall, by a boundary integral method for its Neumann function."""
