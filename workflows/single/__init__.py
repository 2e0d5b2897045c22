"""One parameter set at a time: its shape, its answer, and the independent checks of that."""
