"""Bodies in three dimensions, from stacks of images and from surfaces."""
