"""Many caps on a sphere: a Galerkin boundary-integral method, with an Ewald-like far field."""
