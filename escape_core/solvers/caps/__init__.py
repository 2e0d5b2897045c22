"""Many caps on a sphere: each cap has its own basis, and couples to the others by multipoles."""
