"""Tools with no physics in them."""
