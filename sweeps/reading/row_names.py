"""R writes each row's name before its fields, and no header for them.

Rows are also one field longer than their header if each ends in a delimiter, or has a decimal
comma. A wrong choice would shift every column, so what could be either is refused.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

from sweeps.reading.errors import InputError
from sweeps.reading.names import canonical
from sweeps.reading.tables import Known, Row

_COUNTER = re.compile(r"|#|n|nr|no\.?|num|number|index|row|case|(.*[_.])?id|cell|track|sample")
_NUMBER = re.compile(r"[-+−]?[.,]?\d.*")


def _may_hold_decimal_commas(rows: Sequence[Row]) -> bool:
    if any(re.fullmatch(r"[-+]?\d*\.\d+", entry) for row in rows for entry in row):
        return False
    return all(any(a.isdigit() and b.isdigit() for a, b in pairwise(row)) for row in rows)


def has_row_names(
    headers: Row, rows: Sequence[Row], lines: Sequence[str], known: Known, delimiter: str
) -> bool:
    """From the first ``rows`` of data, and the ``lines`` that they were split from."""
    if not rows or any(len(row) != len(headers) + 1 for row in rows):
        return False
    names = [row[0].strip() for row in rows]
    if "" in names or len(set(names)) < len(names):
        return False
    is_quoted = all(line.startswith('"') for line in lines if line.strip() and line[0] != "#")
    is_count = names == [str(number) for number in range(1, len(names) + 1)]
    is_counter = bool(_COUNTER.fullmatch(canonical(headers[0])))
    is_text = not any(map(_NUMBER.fullmatch, names))
    holds_numbers = known(headers[0]) and canonical(headers[0]) not in ("geometry", "method")
    if is_text and holds_numbers and any(_NUMBER.fullmatch(row[1]) for row in rows):
        return True
    if any(row[-1].strip() for row in rows):
        if delimiter == "," and not is_quoted and _may_hold_decimal_commas(rows):
            return False
        return is_quoted or (is_count and not is_counter)
    # R quotes the names, even if they are numbers, and no other number.
    has_bare_number = bool(re.search(rf"{re.escape(delimiter)}[-+]?\d", lines[0]))
    if is_quoted and has_bare_number and all(name.isdigit() for name in names) and not is_counter:
        return True
    # With names, the last column would be empty throughout. That is unlikely if it is needed.
    is_label = is_counter or (is_text and not known(headers[0]))
    is_measured = not is_text and not all(name.isdigit() for name in names)
    if len(headers) == 1 or (known(headers[-1]) and (is_label or is_measured)):
        return False
    raise InputError(
        "each row has one field more than the header, and the last is empty. If the first is "
        f"the row's name, start the header with {delimiter!r}; if not, end the header with it."
    )
