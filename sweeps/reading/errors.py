"""The errors that a user can act on, and help in wording them."""

import difflib
import re
from collections.abc import Iterable

_FURTHER = re.compile(r"(at|eps|width|kappa)_([3-9]|\d\d)|trap_\w+_\d+")  # exits and traps
_MOST_LISTED = 70


class InputError(ValueError):
    """A sweep, a path or an option is wrong. Nothing has been changed."""


class StoreError(OSError):
    """A store cannot be read or written. What was finished is still there."""


class DamageError(StoreError):
    """A file of the store is missing, or fails its checksum."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """An error for a name that is not among ``known``, with the nearest one suggested."""
    choices = list(known)
    close = difflib.get_close_matches(str(name).lower(), choices, n=1)
    if close and len(choices) > 20:  # the list would bury the suggestion
        return InputError(f"unknown {kind} {name!r}: did you mean '{close[0]}'?")
    choices = [each for each in choices if not _FURTHER.fullmatch(each)]
    if len(choices) > _MOST_LISTED:
        choices[_MOST_LISTED:] = ["…"]
    hint = f"did you mean '{close[0]}'? " if close else ""
    return InputError(f"unknown {kind} {name!r}: {hint}Choose from {', '.join(choices)}.")


def missing_extra(extra: str, purpose: str) -> InputError:
    return InputError(
        f"{purpose} needs the '{extra}' extra. In the project's folder: pip install '.[{extra}]'"
    )
