"""Mean times within one smooth wall, from its Neumann function."""
