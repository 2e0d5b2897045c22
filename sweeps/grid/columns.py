"""The numbers in a table's columns, whatever their decimal mark and unit."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from escape_core.geometry.parameters import Parameter
from escape_core.numerics.error_control import Array
from sweeps.grid.axes import AXES
from sweeps.grid.errors import InputError
from sweeps.grid.names import canonical
from sweeps.grid.tables import TEXT, Table
from sweeps.grid.typed_values import amount, converted, wrong_dimension
from sweeps.grid.unit_names import conversion, plain, powers, product

_HEADER = re.compile(r"(.*?)\s*(?:[(\[]\s*(?:in\s+)?(.*?)\s*[)\]]|(?:\s+in\s+|\s*/\s*|,\s*)(\S.*))")
_DIGITS = re.compile(r"[-+−]?[\d.,]*\d[\d.,]*")
_MAY_BE_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(
    r"[-+−]?[1-9]\d{0,2}([., '\u00a0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?(?!\d)"
)
_MISSING = {"", "na", "n/a", "nan", "null", "none", "-", "–", "—", "?", "#n/a"}
_ANGLES = {"rad": 1.0, "radian": 1.0, "radians": 1.0} | dict.fromkeys(
    ("°", "deg", "degree", "degrees"), np.pi / 180
)
_NO_UNIT = ("", "-", "1")


def split_header(header: str) -> tuple[str, str]:
    """The name and the unit in "r_c (µm)", "width [nm]", "t / s" or "t in s"."""
    found = _HEADER.fullmatch(header[:200].strip().lstrip("#").strip())
    return (
        (found[1], found[2] or found[3] or "")
        if found
        else (header.strip().lstrip("#").strip(), "")
    )


@dataclass(frozen=True)
class Numbers:
    values: Array  # NaN where there is none
    unit: str
    problems: dict[int, str]  # what stood in those rows instead; "" for a missing value


def _marks(table: Table, numeric: list[int]) -> set[str]:
    """The decimal marks that the table surely uses."""
    marks = set[str]()
    for column in (table.columns[j] for j in numeric if table.columns[j].dtype.kind == "T"):
        for mark in {",", "."} - marks:
            for entry in column[np.strings.count(column, mark) == 1]:
                digits = _DIGITS.match(entry)
                last = digits and digits[0].rfind(mark) == max(map(digits[0].rfind, ".,")) >= 0
                if (
                    digits
                    and last
                    and (not _MAY_BE_THOUSANDS.fullmatch(digits[0]) or "e" in entry.lower())
                ):
                    marks.add(mark)
                    break
    return marks


def _ambiguous(digits: str, where: str) -> InputError:
    whole, rest = digits[:-4], digits[-3:]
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


def _is_other_heading(entry: str, header: str, axis: Parameter) -> bool:
    """Whether the rows below an entry would be read as the wrong axis, or in the wrong unit."""
    (name, unit), (own_name, own_unit) = split_header(entry), split_header(header)
    if _is_unit(alone := entry.strip("()[] "), axis):
        name, unit = own_name, alone
    if canonical(name) != canonical(own_name):
        return canonical(name) in AXES
    return plain(unit) != plain(own_unit) and conversion(unit, own_unit) != 1


def _is_unit(text: str, axis: Parameter) -> bool:
    si = product(("m", axis.length_power), ("s", axis.time_power))
    return plain(text) in _ANGLES or bool(si and not text[:1].isdigit() and conversion(text, si))


def _check_grouping(table: Table, index: int) -> None:
    """Where nothing shows the decimal mark, 1.200 beside 800 is more likely 1200 than 1.2."""
    entries = table.columns[index].tolist()
    row = next((i for i, x in enumerate(entries) if _MAY_BE_THOUSANDS.fullmatch(str(x))), None)
    if row is not None and any(re.fullmatch(r"\d\d\d", str(each)) for each in entries):
        raise _ambiguous(entries[row], table.where(row, index))


def _column(table: Table, index: int, axis: Parameter, marks: set[str]) -> Numbers:
    column, unit, factor = table.columns[index], split_header(table.headers[index])[1], 1.0
    if plain(unit) in _ANGLES and axis.name.split("_")[0] in ("eps", "width", "phi", "theta", "at"):
        unit, factor = "", _ANGLES[plain(unit)]
    elif unit in _NO_UNIT:
        unit = ""
    elif powers(unit) is None or not (axis.length_power or axis.time_power):
        raise InputError(
            f"{table.name}, column {table.headers[index]!r:.40}: {wrong_dimension(axis, unit)}"
        )
    if (values := _plain_numbers(column, marks)) is not None:
        return Numbers(
            values * factor + 0.0,
            unit,
            dict.fromkeys(np.flatnonzero(np.isnan(values)).tolist(), ""),
        )
    values, problems, header_unit, bare = np.full(column.size, np.nan), {}, unit, -1
    for row, entry in enumerate(column.tolist()):
        if entry.lower() in _MISSING:
            problems[row] = ""
            continue
        text = (
            _with_point(entry, marks, table.where(row, index))
            if "," in marks or re.search("[, ']", entry)
            else entry
        )
        try:
            value, own = (
                (float(text), "")
                if re.fullmatch(r"[-+]?\d{1,20}\.?\d*", text)
                else amount(axis, text)
            )
            if own and not (unit and conversion(own, unit)):
                si = product(("m", axis.length_power), ("s", axis.time_power))
                unit = unit or (own if conversion(own, si) else "")
            if own and not unit:
                raise wrong_dimension(axis, own)
            values[row] = (
                converted(axis, value, own, unit)
                if own
                else value * (1 if re.search("°|deg|rad", text) else factor)
            )
        except InputError:
            if _is_other_heading(entry, table.headers[index], axis):
                raise InputError(
                    f"{table.where(row, index)}: {entry!r:.40} looks like the header of a second "
                    "table. Give all rows the same columns and units."
                ) from None
            problems[row] = entry
            continue
        bare = row if not own and value not in (0, np.inf) else bare
    if unit != header_unit and bare >= 0:
        raise InputError(
            f"{table.where(bare, index)}: this has no unit, while other rows have. "
            "Put one in the header."
        )
    return Numbers(values + 0.0, unit, problems)


def with_units_row(table: Table, axes: Mapping[int, Parameter]) -> Table:
    """Move a row of units, such as "µm; nm", from below the header into it."""
    units = {j: str(table.columns[j][0]).strip("()[] ") for j in axes}
    named = [j for j, unit in units.items() if unit not in ("", "-")]
    if not named or table.rows.size < 2 or not all(_is_unit(units[j], axes[j]) for j in named):
        return table
    headers = [
        f"{split_header(h)[0]} ({units[j]})" if j in named else h
        for j, h in enumerate(table.headers)
    ]
    return replace(
        table, headers=headers, columns=[each[1:] for each in table.columns], rows=table.rows[1:]
    )


def read_numbers(table: Table, axes: Mapping[int, Parameter]) -> dict[int, Numbers]:
    """Some columns, by their index. What is ambiguous is refused; what is no number is noted."""
    if not (marks := _marks(table, list(axes))) and table.delimiter in ("\t", ";", "|"):
        for index in axes:
            _check_grouping(table, index)
        commas = any(np.strings.count(table.columns[j], ",").any() for j in axes)
        marks = {","} if commas and table.delimiter == ";" else marks
    return {index: _column(table, index, axis, marks) for index, axis in axes.items()}


def as_labels(column: Array) -> Array:
    """Numbers, if writing them out again would give the same; so "007" stays text."""
    if column.dtype.kind != "T":
        return column.astype(np.int64 if column.dtype.kind in "iu" else float)
    blank = column == ""
    try:
        values = np.where(blank, np.array("nan", TEXT), column).astype(float)
    except ValueError:
        return column
    padded = (
        np.strings.startswith(column, "0")
        & (np.strings.str_len(column) > 1)
        & ~np.strings.startswith(column, "0.")
    )
    odd = padded | np.strings.startswith(column, "+") | (np.strings.count(column, "_") > 0)
    lettered = np.strings.count(column, "e") + np.strings.count(column, "E") > np.strings.count(
        column, "."
    )
    if blank.all() or (odd | lettered).any() or not np.all((np.abs(values) < 1e15) | blank):
        return column
    whole = not blank.any() and not np.strings.count(column, ".").any()
    return values.astype(np.int64) if whole else values
