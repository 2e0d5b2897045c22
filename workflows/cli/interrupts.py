"""Ctrl-C, SIGTERM and SIGHUP, as a KeyboardInterrupt that cannot get lost.

Python drops an exception that is raised inside a finaliser, such as that of a Dask future,
and some libraries drop or replace it. So it is raised again until the command has ended.
"""

import logging
import signal
import sys

from sweeps.reading.stops import STOP_REQUESTED, is_interrupt

_REPEAT_SECONDS = 0.2
_STOPS = (signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM))


def _interrupt(*_: object) -> None:
    STOP_REQUESTED.set()
    logging.disable()  # Dask would report each connection that now breaks
    if hasattr(signal, "setitimer"):
        signal.signal(signal.SIGALRM, _interrupt)
        signal.setitimer(signal.ITIMER_REAL, _REPEAT_SECONDS)
    if not is_interrupt(sys.exception()):  # never break into the cleaning up
        raise KeyboardInterrupt


def _report_unraisable(unraisable: "sys.UnraisableHookArgs") -> None:
    if not is_interrupt(unraisable.exc_value):
        sys.__unraisablehook__(unraisable)


def listen() -> None:
    sys.unraisablehook = _report_unraisable
    for number in _STOPS:
        if number in _STOPS[:2] or signal.getsignal(number) is not signal.SIG_IGN:  # nohup
            signal.signal(number, _interrupt)


def stop_listening() -> None:
    """Let the process end undisturbed."""
    for number in (*_STOPS, getattr(signal, "SIGALRM", signal.SIGINT)):
        if signal.getsignal(number) is _interrupt:
            signal.signal(number, signal.SIG_IGN)
