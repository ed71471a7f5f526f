"""Write text to the terminal. Labels are the user's, and must not be able to steer it."""

import re
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import TextIO


def say(text: str) -> None:
    _write(text, sys.stdout)


def complain(text: str) -> None:
    sys.stdout.flush()
    _write(wrap(text) if sys.stderr.isatty() else text, sys.stderr)


def wrap(text: str, bullet: str = "") -> str:
    width = min(shutil.get_terminal_size((100, 24)).columns, 100)
    wrapper = textwrap.TextWrapper(
        width, bullet, " " * len(bullet), break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(wrapper.fill(line) for line in text.split("\n"))


def columns(rows: Sequence[Sequence[str]], right: bool = False) -> str:
    """Rows in aligned columns; all but the first flush `right` if asked."""
    rows = [[" ".join(cell.splitlines()) for cell in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]

    def padded(place: int, cell: str) -> str:
        gap = " " * (widths[place] - _width(cell))
        return gap + cell if right and place else cell + gap

    return "\n".join("  " + "   ".join(map(padded, range(len(r)), r)).rstrip() for r in rows)


def _width(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def _write(text: str, stream: TextIO) -> None:
    text = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda match: ascii(match[0])[1:-1], text)
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream)
