"""Bodies in three dimensions that have no axis: their walls, and the pores in those."""
