"""From bytes to text, and to the settings in a small TOML file."""

import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from raterlens.common.notices import InputError, Notice
from raterlens.common.options import option

_WESTERN = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]
_FOREIGN_WORD = re.compile(rb"(?<![A-Za-z\x80-\xff])[\x80-\xff]{2}")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")
_MOST_BYTES = 1_000_000


def decode(raw: bytes, source: str, encoding: str | None) -> tuple[str, list[Notice]]:
    guess = encoding or _encoding_of(raw)
    try:
        text = raw.decode(guess).removesuffix("\x1a").replace("\ufeff", "")
    except (LookupError, UnicodeError) as error:
        if encoding:
            raise InputError(f"{source} cannot be read as {encoding}: {error}.") from None
        text = "\0"
    if _CONTROL.search(text):
        raise InputError(
            f"{source} is not a text table, nor a workbook, Parquet, R, SPSS or Stata file. Save "
            'the ratings as "CSV UTF-8".'
        )
    message = (
        f"{source} is not UTF-8, and was read as {guess}. If labels look wrong, name the "
        f'encoding with {option("encoding")}, or save the file again as "CSV UTF-8".'
    )
    sure = encoding or guess.startswith("utf")
    return unicodedata.normalize("NFC", text), [] if sure else [Notice("encoding-assumed", message)]


def _encoding_of(raw: bytes) -> str:
    # A table has too few words for the library, which then takes sound UTF-8, or an accent among
    # plain letters, for Korean or Japanese. So it is asked only where there is a real choice.
    if b"\0" not in raw and raw.decode(errors="replace").encode() == raw:
        return "utf_8"
    from charset_normalizer import from_bytes

    pages = _WESTERN + (_OTHER_SCRIPTS if _FOREIGN_WORD.search(raw) else [])
    best = from_bytes(raw, threshold=1, cp_isolation=pages, preemptive_behaviour=False).best()
    return best.encoding if best else "utf_8"


def read_toml(path: Path, what: str, example: str) -> dict[str, Any]:
    """Read a TOML file. `what` it should hold, and an `example` of its lines, are for messages."""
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
        raise InputError(f"{path} nests its lists or tables too deeply for {what}.") from None
    except (tomllib.TOMLDecodeError, InputError) as error:
        cause = "it is not text" if isinstance(error, InputError) else error
        raise InputError(
            f"{path} is not TOML: {cause}. Write lines such as {example}, with straight "
            "quotation marks around sentences and around names that have spaces or dots."
        ) from None
