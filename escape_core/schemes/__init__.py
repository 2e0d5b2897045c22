"""From a shape's radial modes to the Laplace transform of the survival."""
