"""Separable shapes: radial functions, and a Galerkin solve on the exits."""
