"""The text of a TNTP file: its encoding, metadata, rows and numbers."""

import codecs
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

FilePath = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ARCHIVES = (b"\x1f\x8b", b"PK\x03\x04", b"BZh", b"\xfd7zXZ", b"\xd0\xcf\x11\xe0")
# Not str.splitlines, which also breaks at characters that Latin-1 comments may hold.
_LINE_END = re.compile(r"\r*\n|\r")
_INVISIBLE = re.compile("[\ufeff\u200b\x1a]")
_TAG = re.compile(r"<([^<>]*)>(.*)")
_WHOLE = re.compile(r"([+-]?[0-9]{1,19})(\.0*)?")


class Line(NamedTuple):
    number: int
    text: str


class TextFile:
    """A file's tags, comments and remaining lines, and errors that name the place."""

    def __init__(self, path: FilePath) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"path must be a file name, got a {type(path).__name__}.")
        self.name = os.fspath(path)
        self.tags: dict[str, Line] = {}
        self.comments: list[Line] = []
        self.lines: list[Line] = []
        for line in self._read():
            if line.text[0] in "~#":
                self.comments.append(Line(line.number, line.text[1:].strip()))
            elif tag := _TAG.match(line.text):
                self._add_tag(line.number, *tag.groups())
            else:
                self.lines.append(Line(line.number, line.text.partition("~")[0]))

    def _read(self) -> Iterator[Line]:
        content = Path(self.name).read_bytes()
        if content.startswith(_ARCHIVES):
            raise self.error("it is an archive or a workbook; TNTP files are text.")
        text = _INVISIBLE.sub("", _decode(content))
        if "\0" in text:
            raise self.error("it holds zero bytes, so it is damaged or is not text.")
        # Spreadsheets quote cells; no TNTP field has a use for quotes.
        text = text.replace('"', "").replace("\u2212", "-")
        for number, line in enumerate(_LINE_END.split(text), start=1):
            if line.replace(";", "").replace(",", "").strip():
                yield Line(number, line.strip())

    def _add_tag(self, number: int, name: str, value: str) -> None:
        name = " ".join(name.replace("_", " ").upper().split())
        if name != "ORIGINAL HEADER":
            value = value.partition("~")[0].strip().strip(";,").strip()
        known = self.tags.setdefault(name, Line(number, value.strip()))
        if known.text != value.strip():
            raise self.error(f"<{name}> contradicts line {known.number}.", number)

    def error(
        self, problem: str, line: int | None = None, field: str | None = None
    ) -> ValueError:
        place = [self.name, line and f"line {line}", field and f"field {field}"]
        return ValueError(f"{', '.join(map(str, filter(None, place)))}: {problem}")

    def whole_tag(self, name: str) -> int | None:
        tag = self.tags.get(name)
        return None if tag is None else self.whole(tag.text, tag.number, f"<{name}>")

    def whole(self, text: str, line: int, field: str) -> int:
        if len(text) < 19 and text.isascii() and text.isdigit():
            return int(text)
        match = _WHOLE.fullmatch(text)
        # "1.000" could as well be a thousand.
        if match and match[2] != ".000" and abs(int(match[1])) < 2**63:
            return int(match[1])
        raise self._unreadable(text, "a whole number", line, field)

    def real(self, text: str, line: int, field: str, infinite: bool = False) -> float:
        try:
            value = float(text)
        except ValueError:
            raise self._unreadable(text, "a number", line, field) from None
        if not (math.isfinite(value) or (infinite and value == math.inf)):
            raise self._unreadable(text, "a finite number", line, field)
        return value

    def _unreadable(self, text: str, wanted: str, line: int, field: str) -> ValueError:
        if not text:
            return self.error(f"it is empty, but must be {wanted}.", line, field)
        hint = " Write a decimal point and no thousands separator." * ("," in text)
        return self.error(f"{text[:40]!r} is not {wanted}.{hint}", line, field)


def _decode(content: bytes) -> str:
    """Decode by the byte-order mark or the zero bytes of UTF-16, else as UTF-8.

    Tags and numbers are ASCII, so the code page of a comment does not matter.
    """
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, errors="replace")
    start = content[:200]
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > len(start) // 4:
            return content.decode(encoding, errors="replace")
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.removeprefix(codecs.BOM_UTF8).decode("latin-1")
