"""Telling a stop that the user asked for from a failure."""

import threading

# Set by a command that was told to stop. A library may have swallowed the interrupt itself.
STOP_REQUESTED = threading.Event()


def is_interrupt(error: BaseException | None) -> bool:
    """Whether ``error`` is an interrupt, or arose while one was being handled."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None
