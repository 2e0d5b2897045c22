"""TOML as people type it: Greek keys, curly quotes."""

import re
import tomllib
from typing import Any

from sweeps.reading.errors import InputError
from sweeps.reading.names import canonical

# Strings and comments are the user's text: repairs apply only between them.
_TEXT = re.compile(
    r'''("""(?:[^"\\]++|\\.|"(?!""))*+"""|\'\'\'.*?\'\'\'|"(?:[^"\\\n]++|\\.)*+"|'[^'\n]*'|#[^\n]*'''
    r"|[“„][^“”\n]*[”“]|‘[^’\n]*’)",
    re.DOTALL,
)
_LONGEST_TEXT = 100_000
_DEEP_KEY = re.compile(r"\.(?:[\w \t-]*+\.){16}")  # tomllib's memory grows as the depth squared
_KEY = re.compile(r"(^|[{,])([ \t]*)([^\W\d][\w]*)(?=[ \t]*=)", re.MULTILINE)
_VALUE = re.compile(r"(?:^(?![^=]*=)|[=\[,])\s*([^=,\[\]{}\s][^=,\[\]{}]*)(?=[,\]}]|$)")
_LIST = re.compile(r"\[([^\[\]]*)\]")
_SPLIT_NUMBER = re.compile(r"(?<![\w.])\d+,\d+(?![\d.])")


def _repair(text: str) -> str:
    pieces = _TEXT.split(text)
    for index, piece in enumerate(pieces):
        if index % 2 == 0:
            piece = re.sub(r"[^\S\n]", " ", re.sub("[\u200b\ufeff]", "", piece)).replace("−", "-")
            piece = re.sub(r"(?<![\w.])\.(?=\d)", "0.", piece)
            piece = re.sub(r"(?<=\d)\.(?![\d_a-df-zA-DF-Z])", ".0", piece)
            piece = _KEY.sub(lambda m: m[0] if m[3].isascii() else f'{m[1]}{m[2]}"{m[3]}"', piece)
        elif piece[0] in "“„‘":
            piece = '"' + piece[1:-1].replace("\\", "\\\\").replace('"', '\\"') + '"'
        pieces[index] = piece
    return "".join(pieces)


def _without_text(text: str) -> str:
    """Each string becomes an underscore and comments go; the lines stay."""
    return _TEXT.sub(lambda m: ("" if m[0][0] == "#" else "_") + "\n" * m[0].count("\n"), text)


def _decimal_comma(text: str, line: int, number: str) -> InputError:
    return InputError(
        f"line {line} ({text.split(chr(10))[line - 1].strip()}): {number} looks like a decimal "
        f"comma. Write {number.replace(',', '.')}, or put a space after the comma if these are "
        "two values."
    )


def _refuse_split_numbers(text: str, code: str) -> None:
    """[0,5, 1,5] is valid TOML, but four whole numbers are not what was meant."""
    for values in _LIST.finditer(code):
        split = _SPLIT_NUMBER.search(values[1])
        if split and re.search(r",\s+\S", values[1]):
            line = code.count("\n", 0, values.start(1) + split.start()) + 1
            raise _decimal_comma(text, line, split[0])


def _explain(text: str, code: str, error: tomllib.TOMLDecodeError) -> InputError:
    lines = text.split("\n")
    line_match = re.search(r"line (\d+)", str(error))
    line = min(int(line_match[1]), len(lines)) if line_match else len(text.rstrip().split("\n"))
    bare = code.split("\n")[line - 1]
    where = f"line {line} ({lines[line - 1].strip():.80})"
    if split := re.search(r"\d+,\d+", bare):
        return _decimal_comma(text, line, split[0])
    if "overwrite" in str(error) or "twice" in str(error) or "Duplicate" in str(error):
        return InputError(f"{where}: this is a duplicate, given twice. Keep one of them.")
    for value in _VALUE.findall(bare) if "=" in bare or bare.startswith(" ") else ():
        if not re.fullmatch(r"_|[-+\d._eE]+|true|false|.*[\"'].*", value.strip()):
            return InputError(
                f'{where}: text and expressions need quotes. Write "{value.strip()}".'
            )
    return InputError(f"{where}: not valid TOML ({error}). Write it as key = value.")


def _refuse_outsized(text: str) -> None:
    longest = max(
        (each.end() - each.start() for each in _TEXT.finditer(text) if each[0][0] != "#"), default=0
    )
    if longest > _LONGEST_TEXT:
        raise InputError(f"a text has {longest:,} characters, and the limit is {_LONGEST_TEXT:,}")
    if _DEEP_KEY.search(_without_text(text)):
        raise InputError("a key is nested too deeply: it has more than 16 dots")


def parse(text: str) -> dict[str, Any]:
    _refuse_outsized(text)
    repaired = _repair(text)
    code = _without_text(repaired)
    _refuse_split_numbers(text, code)
    try:
        return tomllib.loads(repaired)
    except tomllib.TOMLDecodeError as error:
        raise _explain(text, _without_text(text), error) from None
    except (RecursionError, ValueError):
        raise InputError("the file is nested too deeply, or holds too long a number") from None


def without_table(text: str, name: str) -> str | None:
    """The text less one of its tables, comments kept; None if that is too tangled to cut out."""
    kept = []
    section = ""
    for line in text.splitlines(keepends=True):
        if header := re.match(r"""[ \t]*\[[ \t"']*(\w+)[^\],]*\][ \t]*(#.*)?$""", line):
            section = canonical(header[1])
        key = re.match(r"[ \t]*(\w+)[ \t]*[=.]", line)
        is_inline = not section and key is not None and canonical(key[1]) == name
        if section != name and not is_inline:
            kept.append(line)
    wanted = {key: value for key, value in parse(text).items() if canonical(key) != name}
    try:
        return "".join(kept) if parse("".join(kept)) == wanted else None
    except InputError:
        return None
