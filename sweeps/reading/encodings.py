"""The text of a file, in whichever common encoding it was saved."""

import codecs
import re
import unicodedata
from contextlib import suppress

from sweeps.reading.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = re.compile("[\udc80-\udcff]+")
# A Windows capital before a closing quote, as in É”, is by chance valid UTF-8 in this block.
_SURELY_UTF8 = re.compile("[^\0-\x7f\u0180-\u036f\udc80-\udcff]")
# What spreadsheets write for DOS, and in Japan, China, Korea and Taiwan.
_REGIONAL = ("cp850", "cp932", "gbk", "cp949", "cp950")
_MICRO = re.compile(r"(?<![^\W\d_])[µμ][ms](?![^\W\d²_])")


def _unmarked(data: bytes) -> str:
    """UTF-8 or Windows-1252, unless only another encoding spells a unit such as µm."""
    text = data.decode("utf-8", "surrogateescape")
    if not _STRAY.search(text):
        return text
    if not _MICRO.search(text + data.decode("latin-1")):
        for encoding in _REGIONAL:
            with suppress(UnicodeDecodeError):
                if _MICRO.search(other := data.decode(encoding)):
                    return other
    if not _SURELY_UTF8.search(text):
        return data.decode("cp1252")
    # Byte by byte, so that one stray byte does not garble the µ beside it.
    return _STRAY.sub(lambda run: run[0].encode("utf-8", "surrogateescape").decode("cp1252"), text)


def decode(data: bytes) -> str:
    """With plain line ends."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:200]:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding) if encoding else _unmarked(data)
    except UnicodeDecodeError:
        raise InputError("this is not a text file in a known encoding: save it as UTF-8") from None
    return unicodedata.normalize("NFC", re.sub(r"\r++\n?", _line_ends, text).strip("\ufeff\x1a\0"))


def _line_ends(ends: re.Match[str]) -> str:
    return "\n" if ends[0].endswith("\n") else "\n" * len(ends[0])
