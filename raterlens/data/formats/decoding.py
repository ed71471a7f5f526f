"""From bytes to text, and to the settings in a small TOML file."""

import codecs
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from raterlens.common.notices import InputError, Notice
from raterlens.common.options import option

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")
_SAMPLE = 100_000
# The code pages in which spreadsheets save scripts other than the Latin.
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]
_MOST_BYTES = 1_000_000


def decode(raw: bytes, source: str, encoding: str | None) -> tuple[str, list[Notice]]:
    notices = []
    known = encoding or _marked(raw)
    try:
        text = raw.decode(known or "utf-8")
    except LookupError:
        raise InputError(
            f'{option("encoding")} is "{known}"; give a name such as cp1252 or gbk.'
        ) from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{source} is not in the encoding {encoding}: {error}.") from None
        _require_text(raw[:_SAMPLE].decode("latin-1"), source)
        guess = _guess(raw)
        text = raw.decode(guess, errors="backslashreplace")
        message = (
            f"{source} is not UTF-8, and was read as {guess}. If labels look wrong, name the "
            f'encoding with {option("encoding")}, or save the file again as "CSV UTF-8".'
        )
        notices.append(Notice("encoding-assumed", message))
    text = text.removesuffix("\x1a").replace("\ufeff", "")
    _require_text(text, source)
    return unicodedata.normalize("NFC", text), notices


def first_text(raw: bytes) -> str:
    """The beginning, well enough decoded to tell the format by."""
    return raw[:_SAMPLE].decode(_marked(raw) or "utf-8-sig", errors="replace")


def _require_text(text: str, source: str) -> None:
    if _CONTROL.search(text.removesuffix("\x1a")):
        raise InputError(
            f"{source} is not a text table, nor an Excel, Parquet, R, SPSS or Stata file. Save "
            'the ratings as "CSV UTF-8".'
        )


def _marked(raw: bytes) -> str | None:
    """The encoding shown by a byte-order mark, or by the zero in every other byte of UTF-16."""
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    even, odd = (raw[first:_SAMPLE:2].count(0) / (min(len(raw), _SAMPLE) + 1) for first in (0, 1))
    if max(even, odd) > 0.3 and min(even, odd) < 0.05:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _guess(raw: bytes) -> str:
    """Guess the code page of text that is not Unicode.

    Accented Latin letters stand among plain ones, and other scripts come in runs.
    """
    runs = re.findall(rb"[\x80-\xff]+", raw[: 10 * _SAMPLE])
    if sum(map(len, runs)) < 2 * len(runs) or not runs:
        return "cp1252"
    from charset_normalizer import from_bytes

    words = dict.fromkeys(re.findall(rb"[\x80-\xff][\x40-\xff]*", raw[: 10 * _SAMPLE]))
    best = from_bytes(b" ".join(words), cp_isolation=_OTHER_SCRIPTS).best()
    return best.encoding if best else "cp1252"


def read_toml(path: Path, what: str, example: str) -> dict[str, Any]:
    """Read a TOML file.

    `what` it should hold, and an `example` of its lines, are for messages.
    """
    try:
        with path.open("rb") as file:
            raw = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(raw) > _MOST_BYTES:
        raise InputError(f"{path} is over 1 MB, too large for a file of {what}.")
    try:
        return tomllib.loads(decode(raw, str(path), None)[0])
    except RecursionError:
        raise InputError(
            f"{path} nests its lists or tables too deeply for a file of {what}."
        ) from None
    except (tomllib.TOMLDecodeError, InputError) as error:
        cause = "it is not text" if isinstance(error, InputError) else error
        raise InputError(
            f"{path} is not TOML: {cause}. Write lines such as {example}, with straight "
            "quotation marks around sentences and around names that have spaces or dots."
        ) from None
