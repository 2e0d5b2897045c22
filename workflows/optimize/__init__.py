"""Post-processing: the best r_c, μ or depth for each cell, and how that changes with ε."""
