"""The text of a TNTP file: its encoding, metadata, rows and numbers."""

import codecs
import math
import os
import re
from pathlib import Path
from typing import NamedTuple

from ..._common.convergence import warn_caller
from ._cells import count_numbers, split_data, unquote

FilePath = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ARCHIVES = (b"\x1f\x8b", b"PK\x03\x04", b"BZh", b"\xfd7zXZ", b"\xd0\xcf\x11\xe0")
_INVISIBLE = re.compile("[\ufeff\u200b\x1a]")
_BLANK = re.compile(r'[\s;,"`]*')
# A spreadsheet's #N/A or #REF! is a damaged cell, not a comment.
_COMMENT = re.compile(r'(?:[\s,;]*("?)~|\s*("?)#(?!N/A|[A-Z/0]+[!?]))(.*)')
_BEFORE_COMMENT = re.compile(r'(?:[^~"]+|"[^"]*"|")*')
_TAG = re.compile(r"<([^<>]*)>([^<~]*)")
_WHOLE = re.compile(r"([+-]?[0-9]{1,19})(\.0*)?")

# The tags that change a result, with what to do about one in the wrong kind of file.
_MODEL_TAGS = {
    "TOLL FACTOR": "pass it to read_network as toll_weight",
    "DISTANCE FACTOR": "pass it to read_network as distance_weight",
    "FIRST THRU NODE": "it belongs in the network file",
    "DEMAND MULTIPLIER": "pass it to read_trips as demand_multiplier",
}
_COUNT_TAGS = ("NUMBER OF LINKS", "NUMBER OF NODES", "NUMBER OF ZONES", "TOTAL OD FLOW")
_TEXT_TAGS = (
    *("END OF METADATA", "ORIGINAL HEADER", "AUTHOR", "COMMENT", "DATE"),
    *("DESCRIPTION", "LOCATION", "NAME", "SOURCE", "TITLE"),
)
_MOST_REMARKS = 5  # keeps a warning readable


def squeeze(name: str) -> str:
    """Reduce a tag or heading to what its spellings have in common."""
    return "".join(filter(str.isalnum, name.lower()))


_SQUEEZED_MODEL_TAGS = tuple(map(squeeze, _MODEL_TAGS))
_TAG_NAMES = {
    **{squeeze(name): name for name in (*_MODEL_TAGS, *_COUNT_TAGS, *_TEXT_TAGS)},
    "firstthroughnode": "FIRST THRU NODE",
}


class TextLine(NamedTuple):
    number: int
    text: str


class TextFile:
    """A file's tags, comments and remaining lines, and messages that name the place."""

    def __init__(self, path: FilePath) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"path must be a file name, got a {type(path).__name__}.")
        self.name = os.fspath(path)
        self.tags: dict[str, TextLine] = {}
        self.comments: list[TextLine] = []
        self.lines: list[TextLine] = []
        self._remarks: list[TextLine] = []
        # Not str.splitlines, which also breaks at characters of Latin-1 comments.
        for number, text in enumerate(self._read().split("\n"), start=1):
            if not text.lstrip()[:1].isdigit():  # spares most rows these searches
                if text.startswith('"'):
                    text = unquote(text)  # a spreadsheet of one column quotes lines
                if text.lstrip(' \t\xa0",;').startswith("<"):
                    text = self._take_tags(number, text)
                if comment := _COMMENT.match(text):
                    self.comments.append(TextLine(number, "".join(comment.groups(""))))
                if comment or _BLANK.fullmatch(text):
                    continue
            if "~" in text:
                text = _BEFORE_COMMENT.findall(text)[0]
            self.lines.append(TextLine(number, text))

    def _read(self) -> str:
        content = Path(self.name).read_bytes()
        if content.startswith(_ARCHIVES):
            raise self.error("it is an archive or a workbook; TNTP files are text.")
        text = _INVISIBLE.sub("", _decode(content)).replace("\u2212", "-")
        if "\0" in text:
            raise self.error("it holds zero bytes, so it is damaged or is not text.")
        # A file that was converted twice ends its lines in \r\r\n.
        return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")

    def _take_tags(self, number: int, text: str) -> str:
        """Store the tags at the start of a line, and return the rest of it."""
        rest, position = text.replace('"', "").lstrip(" \t\xa0,;"), 0
        while tag := _TAG.match(rest, position):
            name = _TAG_NAMES.get(squeeze(tag[1]))
            if name in ("ORIGINAL HEADER", "END OF METADATA"):
                after = rest[tag.start(2) :]
                return after if name[0] == "E" else "~" + after.lstrip(" \t~")
            value = tag[2].strip().strip(" \t;,:=")
            if name is None:
                if count_numbers(split_data(value).cells) > 2:
                    return text  # a row that starts with a name such as <NA>
                self.remark(f"the unknown tag <{tag[1][:40]}> is ignored.", number)
            elif name not in _TEXT_TAGS:
                known = self.tags.setdefault(name, TextLine(number, value))
                if known.text != value:
                    raise self.error(
                        f"<{name}> contradicts line {known.number}.", number
                    )
            position = tag.end()
        return rest[position:] if position else text

    def error(
        self, problem: str, line: int | None = None, field: str | None = None
    ) -> ValueError:
        place = [self.name, line and f"line {line}", field and f"field {field}"]
        return ValueError(f"{', '.join(map(str, filter(None, place)))}: {problem}")

    def remark(self, problem: str, line: int) -> None:
        """Note something that was left out or assumed, for ``warn``."""
        self._remarks.append(TextLine(line, problem))

    def skip(self, line: TextLine, may_be_data: bool) -> None:
        """Pass over a title; remark on it if it may be data or a mistyped tag."""
        if may_be_data or squeeze(line.text).startswith(_SQUEEZED_MODEL_TAGS):
            self.remark(
                f"{line.text.strip()[:40]!r} is skipped as a title.", line.number
            )

    def remark_on_unused_tags(self) -> None:
        for name, advice in _MODEL_TAGS.items():
            if tag := self.tags.get(name):
                self.remark(f"<{name}> has no effect here: {advice}.", tag.number)

    def warn(self) -> None:
        """Give all remarks in one warning."""
        texts = [f"line {number}: {text}" for number, text in sorted(self._remarks)]
        if len(texts) > _MOST_REMARKS:
            texts[_MOST_REMARKS:] = [f"({len(texts) - _MOST_REMARKS} more)"]
        if texts:
            warn_caller(f"{self.name}, {' '.join(texts)}")

    def known_tag(self, name: str) -> TextLine | None:
        """Use up a tag, unless it is empty or -1: files say "unknown" in both ways."""
        tag = self.tags.pop(name, None)
        return None if tag is None or re.fullmatch(r"(-1(\.0*)?)?", tag.text) else tag

    def factor(self, name: str, argument: float | None, default: float) -> float:
        """Use up a tag. The caller's argument wins over it, and it over the default."""
        tag = self.tags.pop(name, None)
        if argument is not None or tag is None:
            return default if argument is None else argument
        value = self.real(tag.text, tag.number, f"<{name}>")
        if value < 0:
            raise self.error(f"{tag.text} is negative.", tag.number, f"<{name}>")
        return value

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
        grouped = re.search(r",|\d[.'\s]\d{3}(?!\d)", text) is not None
        hint = " Write a decimal point and no thousands separator." * grouped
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
