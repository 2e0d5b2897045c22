"""Whether each measured time ended in an exit, however the table marks that."""

import re

import numpy as np

from escape_core.geometry.parameters import Parameter
from escape_core.numerics.arrays import Array
from sweeps.reading.errors import InputError
from sweeps.reading.names import canonical
from sweeps.reading.selection import Column
from sweeps.reading.tables import Table

CENSORED = Parameter(name="censored", meaning="1 is still inside", choices=())
EVENT = Parameter(name="event", meaning="1 is an exit", choices=())

_NAMES = (
    (re.compile(r"((is|was|right)_?)*(cens[a-z]*|cnsr)"), CENSORED),
    (
        re.compile(
            r"((is|was|has)_?)?((exit|event)_?)?(event|status|observed|exited|escaped|uncensored|"
            r"not_censored)(_(flag|indicator|observed|occurred))?(?![a-z]|_[a-z])|e$"
        ),
        EVENT,
    ),
)
_STILL_INSIDE = r"(?:right[- ]?)?cens[a-z]*|still(?: inside| in\b)?|inside|alive|lost|stayed"
_LEFT = r"exit[a-z]*|left|escap[a-z]*|events?|observed|dead|died|death"
_STATE = re.compile(
    rf"(?P<negated>\b(?:not?|non|never)[- ]?|\bun)?(?:(?P<inside>{_STILL_INSIDE})|{_LEFT})"
)
_TRUTH = {
    **dict.fromkeys(("true", "yes", "y", "t"), 1.0),
    **dict.fromkeys(("false", "no", "n", "f"), 0.0),
}


def _name_and_legend(header: str) -> tuple[Parameter | None, str]:
    text = canonical(re.sub(r"^X\.\.|^#", "", header[:200])).replace(".", "_")
    for pattern, role in _NAMES:
        if name := pattern.match(text):
            return role, text[name.end() :].replace("_", " ")
    return None, text.replace("_", " ")


def flag_role(header: str) -> Parameter | None:
    return _name_and_legend(re.sub(r"\s+([(\[（])", r"\1", header))[0]


def _is_inside(state: re.Match[str]) -> bool:
    return bool(state["inside"]) != bool(state["negated"])


def _legend(text: str, role: Parameter) -> dict[float, bool] | None:
    """Whether each code that "0=censored; 1=exit" names is still inside; None if unclear."""
    codes = [float(code) for code in re.findall(r"\d+", text)]
    states = [_is_inside(state) for state in _STATE.finditer(text)]
    answers = [
        _TRUTH[word] for word in re.findall(r"\b(?:yes|no|true|false)\b", _STATE.sub("", text))
    ]
    if not states and codes:
        states = [bool(answer) == (role is CENSORED) for answer in answers]
    elif states and not codes:
        codes = answers or [1.0]
    if not states:
        return None if re.search("[=:]", text) else {}
    if len(codes) == 1 and len(set(states)) == 1:
        return {codes[0]: states[0]}
    if len(codes) != len(states):
        return None
    return dict(zip(codes, states, strict=True))


def _code(entry: str) -> float | None:
    if entry in _TRUTH:
        return _TRUTH[entry]
    if re.fullmatch(r"[012]([.,]0*)?(e[-+]?0+)?", entry):
        return float(entry[0])
    return None


def _meanings(table: Table, column: Column, codes: set[float | None]) -> dict[float, bool]:
    """Whether each code stands for a particle that is still inside."""
    header = table.headers[column.index]
    named_role, text = _name_and_legend(re.sub(r"\s+([(\[（])", r"\1", header))
    legend = _legend(text, named_role or column.role)
    meanings = {0.0: column.role is EVENT, 1.0: column.role is CENSORED}
    is_two_for_exit = 2 in codes or 2 in (legend or {})
    if column.role is EVENT and is_two_for_exit and 0 not in codes:  # as R's Surv takes it
        meanings = {1.0: True, 2.0: False}
    is_misnamed = named_role is EVENT and column.role is CENSORED and not legend
    if legend is None or is_misnamed or not legend.items() <= meanings.items():
        raise InputError(
            f"{table.name}: the column {header!r:.60} could be read the wrong way round. Name it "
            "'censored' if 1 is a particle that is still inside, or 'event' if 1 is an exit."
        )
    return meanings


def has_unclear_coding(table: Table, column: Column) -> bool:
    """Under a header such as `cens`, 1 is an exit in some programs, and the opposite in others."""
    header = table.headers[column.index]
    role, text = _name_and_legend(re.sub(r"\s+([(\[（])", r"\1", header))
    is_clear = "censored" in header.lower() or _legend(text, CENSORED) != {}
    has_codes = any(_code(entry) is not None for entry in set(_entries(table, column)))
    return role is CENSORED and not is_clear and has_codes


def censored_by_times(table: Table, column: Column, times: Array) -> Array:
    """For an unclear coding. The times settle it if one code stands only at the largest."""
    entries = np.array(_entries(table, column))
    codes = np.array([_code(entry) if entry else 0.0 for entry in entries.tolist()], float)
    distinct = np.unique(codes)
    if not distinct.any():  # if none had left, there would be nothing to fit
        return np.zeros(codes.size, bool)
    at_end = [code for code in distinct if np.all(times[codes == code] == times.max())]
    if distinct.size == 2 and len(at_end) == 1 and np.isfinite(distinct).all():
        return np.asarray(codes == at_end[0])
    header = table.headers[column.index]
    raise InputError(
        f"{table.name}: the column {header!r:.60} does not say which way it is coded. If 1 is an "
        f'exit, write times = {{ file = "…", columns = {{ event = "{header}" }} }}. If 1 is a '
        "particle that is still inside, write censored in place of event."
    )


def _entries(table: Table, column: Column) -> list[str]:
    return [str(entry).lower() for entry in table.columns[column.index].tolist()]


def holds_flags(table: Table, column: Column) -> bool:
    """A column 'event' may also number the events, and 'status' may hold remarks."""
    entries = [entry for entry in _entries(table, column) if entry]
    flags = sum(_code(entry) is not None or bool(_STATE.fullmatch(entry)) for entry in entries)
    return column.role is CENSORED or 2 * flags >= max(len(entries), 1)


def read_censored(table: Table, column: Column) -> Array:
    """Whether each row's particle was still inside at its time."""
    entries = _entries(table, column)
    codes = {entry: _code(entry) for entry in set(entries)}
    if column.role is CENSORED:
        codes[""] = 0.0
    meanings = _meanings(table, column, set(codes.values()))
    is_inside = {entry: meanings[code] for entry, code in codes.items() if code in meanings}
    for entry in codes:
        if state := _STATE.fullmatch(entry):
            is_inside[entry] = _is_inside(state)
    for row, entry in enumerate(entries):
        if entry not in is_inside:
            raise InputError(
                f"{table.where(row, column.index)}: write 0 or 1 ({column.role.meaning}), "
                f"not {entry!r:.30}"
            )
    return np.array([is_inside[entry] for entry in entries])
