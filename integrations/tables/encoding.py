"""Which encoding a text file has."""

from __future__ import annotations

import codecs
import re
import unicodedata
from collections.abc import Sequence

from charset_normalizer import from_bytes

from . import east_asian
from .table import comparable

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Most common first, which breaks ties.
_ALPHABETIC = ("cp1252", "cp1251", "cp1250", "cp1253", "cp1254")
_NOT_LATIN = ("cp1251", "cp1253")
_FOREIGN_CELL = re.compile(rb'[^,;\t\r\n"]{0,40}[\x80-\xff][^,;\t\r\n"]{0,40}')
_NOT_WESTERN = re.compile(r"[°µ²³½¼±§©®·«»ºª¿¡]{2}|(?<!\S)[°µ²³½¼±§©®·«»ºª¿¡][À-ÿ](?!\S)")
_WESTERN_SIGNS = "\xa0°µ€£²³½¼±§©®™·«»\u2013\u2014\u2018\u2019“”„…\xd7ºª¿¡"


def detect_encoding(data: bytes, given: str | None, names: Sequence[str], notes: list[str]) -> str:
    """`names` are columns that the file should have, which can settle a code page."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or given or _wide_encoding(data[:4096]) or "utf-8"
    try:
        data.decode(encoding)
    except LookupError:
        raise ValueError(
            f"Unknown --encoding {given!r}. Use a name such as utf-8, cp1252 or gbk."
        ) from None
    except UnicodeDecodeError as error:
        if marked or given or encoding != "utf-8" or _is_mostly_utf8(data):
            line = data.count(b"\n", 0, error.start) + 1
            raise ValueError(
                f"Line {line} has the byte {data[error.start]:#x}, which is not valid {encoding}. "
                "Mend that line, or name the file's encoding with --encoding."
            ) from None
        return _legacy_encoding(data, names, notes)
    return encoding


def _wide_encoding(start: bytes) -> str | None:
    """UTF-16 without a mark: the digits and separators make every other byte zero."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > max(len(start) / 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_mostly_utf8(data: bytes) -> bool:
    text = data[: 2**22].decode(errors="replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - broken > 3 * broken


def _legacy_encoding(data: bytes, names: Sequence[str], notes: list[str]) -> str:
    first = re.search(rb"[\x80-\xff]", data)
    assert first is not None
    window = data[max(first.start() - 40, 0) :][: 2**18]
    sample = b" ".join(list(dict.fromkeys(_FOREIGN_CELL.findall(window)))[:300])
    candidates = [name for name in (*_ALPHABETIC, *east_asian.ENCODINGS) if _can_decode(data, name)]
    readings = {name: sample.decode(name, "ignore") for name in candidates}
    wanted = [comparable(name) for name in names if not name.isascii()]
    fitting = [e for e, text in readings.items() if any(w in comparable(text) for w in wanted)]
    if not fitting:
        asian = east_asian.likely_encodings(readings)
        is_plain = asian and east_asian.is_everyday(readings[asian[0]])
        fitting = ["cp1252"] if not is_plain and _looks_western(readings.get("cp1252")) else asian
        if len(fitting) > 1:
            choices = " or ".join(f"{readings[e][:20].strip()!r} ({e})" for e in fitting)
            raise ValueError(f"The file may say {choices}. Name its encoding with --encoding.")
    is_latin = re.search(rb"[A-Za-z][\xc0-\xff]|[\xc0-\xff][A-Za-z]", sample)
    alphabetic = [name for name in (_ALPHABETIC if is_latin else _NOT_LATIN) if name in readings]
    if not fitting and alphabetic:
        fitting = [guess.encoding for guess in from_bytes(sample, cp_isolation=alphabetic)]
    if not fitting:
        raise ValueError(
            "The file is not UTF-8, and its encoding is unclear. Name it with --encoding, "
            "such as cp1252 or gbk, or save the file as UTF-8."
        )
    example = sample.decode(fitting[0], "ignore")[:30].strip()
    notes.append(f"Read as {fitting[0]}. If {example!r} looks wrong, pass --encoding.")
    return fitting[0]


def _can_decode(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


# A table often has only a word or two beyond ASCII, too few for charset-normalizer's statistics,
# so the most common case is recognised by its shape.


def _looks_western(text: str | None) -> bool:
    """Accented letters come singly or in pairs, inside words of plain letters."""
    if text is None or _NOT_WESTERN.search(text):
        return False
    text = text.translate(dict.fromkeys(map(ord, _WESTERN_SIGNS), " "))
    foreign = [word for word in re.findall(r"[A-Za-z\x80-\uffff]+", text) if not word.isascii()]
    return all(
        all(unicodedata.category(letter) in ("Ll", "Lu") for letter in word)
        and (len(word) == 1 or re.search("[A-Za-z]", word))
        and not re.search("[^A-Za-z]{4}", word)
        for word in foreign
    )
