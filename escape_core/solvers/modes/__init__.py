"""Separable shapes: separation of variables, and a spectral Galerkin method on the exits."""
