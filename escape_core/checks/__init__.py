"""Two methods that share no mathematics with the solver, only its geometries."""
