"""The numbers in a table's columns, whatever their decimal mark and unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from escape_core.numerics.arrays import Array
from sweeps.reading.amounts import PLAIN_NUMBER, Amount, amount, converted, wrong_dimension
from sweeps.reading.errors import InputError
from sweeps.reading.headers import (
    NO_UNIT,
    RADIANS,
    Roles,
    are_same_unit,
    is_unit_of,
    read_heading,
    unit_in,
)
from sweeps.reading.selection import Column
from sweeps.reading.tables import TEXT, Table
from sweeps.reading.uncertain import split_uncertain
from sweeps.reading.unit_names import plain, powers

_DIGITS = re.compile(r"[-+−]?[\d.,]*\d[\d.,]*")
_MAY_BE_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(
    r"[-+−]?[1-9]\d{0,2}([., '\u00a0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?(?!\d)"
)
_MAY_BE_GROUPED = re.compile(r",|\d[ '\u00a0\u202f]\d|\.\d{3}\.\d.*[ '\u00a0\u202f]")
_PLUS_MINUS = re.compile(
    rf"({PLAIN_NUMBER})((?: ?[^\W\d_]\S{{0,20}}?)?? ?(?:±|\+/?-) ?)"
    rf"({PLAIN_NUMBER})( ?%| [^\W\d_]\S*|)"
)
_MISSING = {"", "na", "n/a", "nan", "null", "none", "-", "–", "—", "?", "#n/a"}
# An accountant's negative, a mark for a footnote, and two readings in one cell.
_NOT_ARITHMETIC = re.compile(
    r"^\([-+\d.\seE]+\)(?![*/^])|\d(?<!10)[⁰¹²³⁴-⁹]|^[\d.]+\s*\+\s*[\d.]+(?!\S)"
)
_CLOCK_FORMAT = re.compile(r"(\[?h+\]?:)?mm:ss(\.[0sf]+)?", re.IGNORECASE)


@dataclass(frozen=True)
class Numbers:
    values: Array  # NaN where there is none
    unit: str
    problems: dict[int, str]  # what stood in those rows instead; "" for a missing value
    deviations: Array | None = None  # if some entries are uncertain; 0 for the others


def _shows_decimal_mark(entry: str, mark: str) -> bool:
    digits = _DIGITS.match(entry)
    if digits is None or re.findall("[.,]", digits[0])[-1:] != [mark]:
        return False
    return not _MAY_BE_THOUSANDS.fullmatch(digits[0]) or "e" in entry.lower()


def _sure_marks(columns: Sequence[Array]) -> set[str]:
    marks = set[str]()
    for column in columns:
        for mark in {",", "."} - marks:
            entries = column[np.strings.count(column, mark) == 1]
            if any(_shows_decimal_mark(entry, mark) for entry in entries):
                marks.add(mark)
    return marks


def _ambiguous(digits: str, where: str) -> InputError:
    whole = digits[:-4]
    rest = digits[-3:]
    return InputError(
        f"{where}: {digits} may mean {whole}{rest} or {whole}.{rest}0. Write the one that is meant."
    )


def _with_point(entry: str, marks: set[str], where: str) -> str:
    if (digits := _DIGITS.match(entry)) and _MAY_BE_THOUSANDS.fullmatch(digits[0]):
        mark = digits[0][-4]
        if (
            marks != {mark}
            and ("," in marks or mark == ",")
            and not re.match("[eE][-+\\d]", entry[digits.end() :])
        ):
            raise _ambiguous(digits[0], where)
    elif (grouped := _GROUPED.match(entry)) and not re.match("[.,]", entry[grouped.end() :]):
        entry = entry.replace(grouped[1], "", grouped[0].count(grouped[1]))
    return entry.replace(",", ".")


def _plain_numbers(column: Array, marks: set[str]) -> Array | None:
    """The quick way, for a column that holds nothing but numbers and blanks."""
    if column.dtype.kind != "T":
        return column.astype(float)
    if marks == {","} and not np.strings.count(column, ".").any():
        column = np.strings.replace(column, ",", ".")
    elif "," in marks or np.strings.count(column, "_").any():
        return None
    try:
        return np.where(column == "", np.array("nan", TEXT), column).astype(float)
    except ValueError:
        return None


def _is_other_heading(entry: str, column: Column, roles: Roles) -> bool:
    """Whether the rows below an entry would be read as the wrong axis, or in the wrong unit."""
    alone = entry.strip("()[] ")
    if is_unit_of(alone, column.role):
        return not are_same_unit(alone, column.unit)
    if heading := read_heading(entry, roles):
        return heading.role.name != column.role.name or not are_same_unit(heading.unit, column.unit)
    unit = "" if _DIGITS.match(alone) else unit_in(entry, column.role)
    return is_unit_of(unit, column.role) and not are_same_unit(unit, column.unit)


def _check_grouping(table: Table, index: int) -> None:
    """Where nothing shows the decimal mark, 1.200 beside 800 is more likely 1200 than 1.2."""
    entries = table.columns[index].tolist()
    row = next((i for i, x in enumerate(entries) if _MAY_BE_THOUSANDS.fullmatch(str(x))), None)
    if row is not None and any(re.fullmatch(r"\d\d\d", str(each)) for each in entries):
        raise _ambiguous(entries[row], table.where(row, index))


def _header_unit(table: Table, column: Column) -> tuple[str, float]:
    """The unit that the values keep, and the factor that takes an angle to radians."""
    unit = column.unit
    if plain(unit) in RADIANS and column.role.may_be_angle:
        return "", RADIANS[plain(unit)]
    if unit in NO_UNIT or _CLOCK_FORMAT.fullmatch(unit):
        return "", 1.0
    if powers(unit) is None or plain(unit) in RADIANS or column.role.dimension == (0, 0):
        header = table.headers[column.index]
        error = wrong_dimension(column.role, unit)
        raise InputError(f"{table.name}, column {header!r:.40}: {error}")
    return unit, 1.0


def _entry(text: str, column: Column, unit: str, factor: float) -> Amount:
    """A value in ``unit``, if the column has one yet, and the unit written beside it."""
    if re.fullmatch(r"[-+]?\d{1,20}\.?\d*", text):
        return float(text) * factor, ""
    is_angle = bool(re.search("°|º|deg|rad", text, re.IGNORECASE))
    if _NOT_ARITHMETIC.search(text) or (is_angle and (unit or not column.role.may_be_angle)):
        raise InputError(text)
    value, written = amount(column.role, text)
    if not written:
        return (value if is_angle else value * factor), ""
    if not unit and not is_unit_of(written, column.role):
        raise wrong_dimension(column.role, written)
    return converted(column.role, value, written, unit or written), written


def _uncertain_entry(
    text: str, column: Column, unit: str, factor: float
) -> tuple[float, str, float]:
    """An `_entry` that may have a deviation, with that in the same unit."""
    if (uncertain := split_uncertain(text)) is None:
        return *_entry(text, column, unit, factor), 0.0
    value, written = _entry(uncertain.centre, column, unit, factor)
    deviation = uncertain.deviation(column.role)
    if typed := amount(column.role, uncertain.centre)[0]:
        return value, written, deviation * value / typed
    return value, written, _entry(uncertain.spread, column, unit, factor)[0]


class _UncertainEntries:
    """Reads a column's entries. Most are "5.1 ± 0.2" in one wording, which is parsed only once."""

    def __init__(self, column: Column, factor: float) -> None:
        self._column = column
        self._factor = factor
        self._written: dict[tuple[str, str, str], str] = {}  # the unit, by wording and column unit

    def __call__(self, text: str, unit: str) -> tuple[float, str, float]:
        if not (usual := _PLUS_MINUS.fullmatch(text)) or not (typed := float(usual[1])):
            return _uncertain_entry(text, self._column, unit, self._factor)
        wording = usual[2], usual[4], unit
        value = typed * self._factor
        spread = typed * float(usual[3]) / 100 if "%" in usual[4] else float(usual[3])
        deviation = spread * value / typed
        if (written := self._written.get(wording)) is not None:
            return value, written, deviation
        parsed = _uncertain_entry(text, self._column, unit, self._factor)
        if deviation and parsed[::2] == (value, deviation):  # so no unit had to be converted
            self._written[wording] = parsed[1]
        return parsed


def _read_column(
    table: Table, column: Column, marks: set[str], roles: Roles, uncertain: bool
) -> Numbers:
    entries = table.columns[column.index]
    header_unit, factor = _header_unit(table, column)
    if (values := _plain_numbers(entries, marks)) is not None:
        missing = np.flatnonzero(np.isnan(values)).tolist()
        return Numbers(values * factor + 0.0, header_unit, dict.fromkeys(missing, ""))
    values = np.full(entries.size, np.nan)
    deviations = np.zeros(entries.size)
    problems = {}
    unit = header_unit
    bare_row = None
    uncertain_entry = _UncertainEntries(column, factor)
    for row, entry in enumerate(entries.tolist()):
        if entry.lower() in _MISSING:
            problems[row] = ""
            continue
        text = entry
        if "," in marks or _MAY_BE_GROUPED.search(entry):
            text = _with_point(entry, marks, table.where(row, column.index))
        try:
            if uncertain:
                values[row], written, deviations[row] = uncertain_entry(text, unit)
            else:
                values[row], written = _entry(text, column, unit, factor)
        except InputError:
            if _is_other_heading(entry, column, roles):
                raise InputError(
                    f"{table.where(row, column.index)}: {entry!r:.40} looks like the header of a "
                    "second table. Give all rows the same columns and units."
                ) from None
            problems[row] = entry
            continue
        unit = unit or written
        if not written and values[row] not in (0, np.inf):
            bare_row = row
    if unit != header_unit and bare_row is not None:
        raise InputError(
            f"{table.where(bare_row, column.index)}: this has no unit, while other rows have. "
            "Put one in the header."
        )
    return Numbers(values + 0.0, unit, problems, deviations if deviations.any() else None)


def read_numbers(
    table: Table, columns: Sequence[Column], roles: Roles, *, uncertain: bool = False
) -> dict[str, Numbers]:
    """By what they hold. What is ambiguous is refused; what is no number is noted."""
    texts = [table.columns[column.index] for column in columns]
    texts = [each for each in texts if each.dtype.kind == "T"]
    marks = _sure_marks(texts)
    if not marks and table.delimiter in ("\t", ";", "|"):
        for column in columns:
            _check_grouping(table, column.index)
        if table.delimiter == ";" and any(np.strings.count(each, ",").any() for each in texts):
            marks = {","}
    return {
        column.role.name: _read_column(table, column, marks, roles, uncertain) for column in columns
    }


def as_labels(column: Array) -> Array:
    """Numbers, if writing them out again would give the same; so "007" stays text."""
    if column.dtype.kind != "T":
        return column.astype(np.int64 if column.dtype.kind in "iu" else float)
    blank = column == ""
    try:
        values = np.where(blank, np.array("nan", TEXT), column).astype(float)
    except ValueError:
        return column
    points = np.strings.count(column, ".")
    padded = (
        np.strings.startswith(column, "0")
        & (np.strings.str_len(column) > 1)
        & ~np.strings.startswith(column, "0.")
    )
    odd = padded | np.strings.startswith(column, "+") | (np.strings.count(column, "_") > 0)
    lettered = np.strings.count(column, "e") + np.strings.count(column, "E") > points
    if blank.all() or (odd | lettered).any() or not np.all((np.abs(values) < 1e15) | blank):
        return column
    if blank.any() or points.any():
        return values
    return values.astype(np.int64)
