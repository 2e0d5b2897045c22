"""The errors that a user can act on, and help in wording them."""

import difflib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

_FURTHER = re.compile(r"(at|azimuth|eps|width|kappa)_\d+|(trap|region)_\w+_\d+")
_MOST_LISTED = 20
_MOST_SUGGESTED = 3
_LEAST_LIKENESS = 0.55
_LISTINGS = {
    **dict.fromkeys(("axis", "axis in columns", "quantity"), "escape solve --help"),
    "recipe": "escape init --list",
}


@dataclass(frozen=True)
class Remedy:
    """What to do about an error: in a workflow file, and in a command that takes options."""

    in_file: str
    in_options: str


def add_axis(more: str = "") -> Remedy:
    return Remedy(f"add that to the grid{more}", f"give that as an option{more}")


class InputError(ValueError):
    """A sweep, a path or an option is wrong. Nothing has been changed.

    Parameters
    ----------
    *args
        The cause, as for any exception.
    remedy
        What to do, if that is worded one way for a workflow file and another for a command.
    file
        The file in which the cause lies.
    """

    def __init__(
        self, *args: object, remedy: Remedy | None = None, file: object | None = None
    ) -> None:
        self.cause = str(ValueError(*args))
        self.remedy = remedy
        self.file = file
        super().__init__(*((self._message(),) if remedy or file else args))

    def _message(self, *, for_options: bool = False) -> str:
        remedy = self.remedy and (self.remedy.in_options if for_options else self.remedy.in_file)
        return ": ".join(str(part) for part in (self.file, self.cause, remedy) if part)


class NoValidPointError(InputError):
    def __str__(self) -> str:
        return f"the grid has no valid point: {self.cause}"


def in_file(file: object, error: Exception) -> InputError:
    """The same error, as one that lies in this file."""
    if isinstance(error, InputError):
        return InputError(error.cause, remedy=error.remedy, file=file)
    return InputError(getattr(error, "strerror", None) or str(error), file=file)


def for_options(error: InputError) -> InputError:
    """The same error, worded for a command that has no workflow file."""
    return InputError(error._message(for_options=True))


class StoreError(OSError):
    """A store cannot be read or written. What was finished is still there."""


class DamageError(StoreError):
    """A file of the store is missing, or fails its checksum."""


def _likeness(given: str, known: str) -> float:
    """From 0 to 1. A name is also like the longer ones of which it is a word."""
    given_words, known_words = (set(re.split(r"[\W_]+", each)) for each in (given, known))
    is_part = given_words < known_words or (known_words < given_words and len(known) > 2)
    ratio = difflib.SequenceMatcher(None, given, known).ratio()
    return max(ratio, (1.2 + ratio) / 2.2) if is_part else ratio


def nearest(name: object, known: Iterable[str], aliases: Mapping[str, str]) -> list[str]:
    """The few of ``known`` that are most like ``name``, or have an alias that is."""
    given = str(name).lower()[:100]
    has_number = any(map(str.isdigit, given))
    spellings = {each: each for each in known if has_number or not _FURTHER.fullmatch(each)}
    spellings |= {alias: each for alias, each in aliases.items() if each in spellings}
    scores = {spelling: _likeness(given, spelling.lower()) for spelling in spellings}
    least = max(_LEAST_LIKENESS, max(scores.values(), default=0) - 0.15)
    ranked = sorted((each for each in scores if scores[each] >= least), key=lambda x: -scores[x])
    return list(dict.fromkeys(spellings[each] for each in ranked))[:_MOST_SUGGESTED]


def unknown(
    kind: str, name: object, known: Iterable[str], aliases: Mapping[str, str] | None = None
) -> InputError:
    """An error for a name that is not among ``known``. A long list would bury the suggestion."""
    choices = list(known)
    parts = []
    if close := [f"'{each}'" for each in nearest(name, choices, aliases or {})]:
        listed = " or ".join(filter(None, [", ".join(close[:-1]), close[-1]]))
        parts.append(f"did you mean {listed}?")
    if len(choices) <= _MOST_LISTED:
        parts.append(f"Choose from {', '.join(choices)}.")
    elif kind in _LISTINGS:
        parts.append(f"`{_LISTINGS[kind]}` lists them all.")
    elif not close:
        parts.append(f"Choose from {', '.join(choices[:8])} and {len(choices) - 8:,} more.")
    return InputError(f"unknown {kind} {name!r}: {' '.join(parts)}")


def missing_extra(extra: str, purpose: str) -> InputError:
    return InputError(
        f"{purpose} needs the '{extra}' extra. In the project's folder: pip install '.[{extra}]'"
    )


def library(name: str) -> Any:
    """One that reads images or outlines, and so belongs to an extra."""
    try:
        return import_module(name)
    except ImportError:
        raise missing_extra("shapes", "reading this file") from None
