"""TOML as people save and type it: any common encoding, Greek keys, curly quotes."""

import codecs
import re
import tomllib
import unicodedata
from typing import Any

from sweeps.grid.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Strings and comments are the user's text: repairs apply only between them.
_TEXT = re.compile(
    r'''("""(?:\\.|[^\\])*?"""|\'\'\'.*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#[^\n]*'''
    r"|[“„][^“”\n]*[”“]|‘[^’\n]*’)",
    re.DOTALL,
)
_KEY = re.compile(r"(^|[{,])([ \t]*)([^\W\d][\w]*)(?=[ \t]*=)", re.MULTILINE)
_VALUE = re.compile(r"(?:^(?![^=]*=)|[=\[,])\s*([^=,\[\]{}\s][^=,\[\]{}]*)(?=[,\]}]|$)")
_LIST = re.compile(r"\[([^\[\]]*)\]")
_SPLIT_NUMBER = re.compile(r"(?<![\w.])\d+,\d+(?![\d.])")


def decode(data: bytes) -> str:
    """The text of a file, with plain line ends."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:200]:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        # Line by line, so that one stray byte does not garble the µ in every other line.
        text = data.decode(encoding) if encoding else "".join(map(_line, data.splitlines(True)))
    except UnicodeDecodeError:
        raise InputError("this is not a text file in a known encoding: save it as UTF-8") from None
    return unicodedata.normalize("NFC", re.sub(r"\r+\n|\r", "\n", text).strip("\ufeff\x1a\0"))


def _line(data: bytes) -> str:
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252")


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
    return _TEXT.sub(lambda m: "_" * (m[0][0] != "#") + "\n" * m[0].count("\n"), text)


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
    found = re.search(r"line (\d+)", str(error))
    line = min(int(found[1]), len(lines)) if found else len(text.rstrip().split("\n"))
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


def parse(text: str) -> dict[str, Any]:
    repaired = _repair(text)
    code = _without_text(repaired)
    _refuse_split_numbers(text, code)
    try:
        return tomllib.loads(repaired)
    except tomllib.TOMLDecodeError as error:
        raise _explain(text, _without_text(text), error) from None
    except (RecursionError, ValueError):
        raise InputError("the file is nested too deeply, or holds too long a number") from None
