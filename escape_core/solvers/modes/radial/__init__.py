"""The radial functions of each family of separable shapes."""
