"""The errors that a user can act on, and help in wording them."""

import difflib
import re
from collections.abc import Iterable


class InputError(ValueError):
    """A sweep, a path or an option is wrong. Nothing has been changed."""


class StoreError(OSError):
    """A store cannot be read or written. What was finished is still there."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """An error for a name that is not among ``known``, with the nearest one suggested."""
    choices = list(known)
    close = difflib.get_close_matches(str(name).lower(), choices, n=1)
    if close and len(choices) > 20:  # the list would bury the suggestion
        return InputError(f"unknown {kind} {name!r}: did you mean '{close[0]}'?")
    choices = [each for each in choices if not re.search(r"_([3-9]|\d\d)$", each)]  # further exits
    hint = f"did you mean '{close[0]}'? " if close else ""
    return InputError(f"unknown {kind} {name!r}: {hint}Choose from {', '.join(choices)}.")


def missing_extra(extra: str, purpose: str) -> InputError:
    return InputError(
        f"{purpose} needs the '{extra}' extra. In the project's folder: pip install '.[{extra}]'"
    )
