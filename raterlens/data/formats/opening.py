"""Fetch a source's bytes within the limits, and tell its format by them and not by its name."""

import bz2
import gzip
import io
import lzma
import os
import sys
import zlib
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name
from typing import IO, Any, NamedTuple

from raterlens.common.notices import InputError, listing
from raterlens.common.options import option
from raterlens.data import limits
from raterlens.data.choices import Choices, Source
from raterlens.data.formats.decoding import first_text
from raterlens.data.formats.delimited import is_imrmc
from raterlens.data.formats.json_records import is_json
from raterlens.data.table import Table, frame_table

_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh91AY": bz2, b"\xfd7zXZ\x00": lzma}
_R = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\x00", b"A\n2\n2", b"A\n3\n2")
_STATA = (b"<stata_dta>", *(bytes([v, order, 1]) for v in range(110, 116) for order in (1, 2)))


class Format(NamedTuple):
    kind: str
    recognises: Callable[[bytes], bool]
    reader: str  # a function here of the bytes, their name and the `Choices`; imported when needed
    options: tuple[str, ...]  # those that the reader heeds


def _begins(*marks: bytes) -> Callable[[bytes], bool]:
    return lambda raw: raw.startswith(marks)


_FORMATS = (
    Format("an Excel", _begins(b"PK\x03\x04"), "xlsx.read_xlsx", ("sheet", "header_row")),
    Format("an Excel", _begins(b"\xd0\xcf\x11\xe0"), "xls.read_xls", ("sheet", "header_row")),
    Format("a Parquet", _begins(b"PAR1\x15"), "parquet.read_parquet", ()),
    Format("an R", _begins(*_R), "r_data.read_r", ("sheet", "encoding")),
    Format("an SPSS", _begins(b"$FL2", b"$FL3"), "labelled.read_spss", ("encoding",)),
    Format("a Stata", _begins(*_STATA), "labelled.read_stata", ("encoding",)),
    Format("a JSON", lambda raw: is_json(first_text(raw)), "json_records.read_json", ("encoding",)),
    Format(
        "an iMRMC", lambda raw: is_imrmc(first_text(raw)), "delimited.read_imrmc", ("encoding",)
    ),
    Format("a text", lambda raw: True, "delimited.read_delimited", ("encoding", "header_row")),
)


def open_table(source: Source, choices: Choices) -> Table:
    if not isinstance(source, str | os.PathLike) and not hasattr(source, "seekable"):
        table = frame_table(source)
        _require_applicable(table.source, "a DataFrame", (), choices)
        return table
    name, raw = _fetch(source)
    found = next(each for each in _FORMATS if each.recognises(raw))
    _require_applicable(name, f"{found.kind} file", found.options, choices)
    read = resolve_name(f"{__package__}.{found.reader}")
    try:
        return read(raw, name, choices)
    except InputError:
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise InputError(
            f"{name} begins as {found.kind} file, but cannot be read as one "
            f'({type(error).__name__}: {str(error)[:200]}). Save it again, or as "CSV UTF-8".'
        ) from None


def _require_applicable(
    name: str, kind: str, applicable: tuple[str, ...], choices: Choices
) -> None:
    for choice in ("sheet", "header_row", "encoding"):
        if getattr(choices, choice) is not None and choice not in applicable:
            raise InputError(f"{name} is {kind}, so {option(choice)} does not apply.")


def _fetch(source: Any) -> tuple[str, bytes]:
    is_path = isinstance(source, str | os.PathLike)
    name = os.fspath(source) if is_path else "The stream"
    try:
        if name == "-":
            name, raw = "Standard input", _bounded(sys.stdin.buffer)
        elif is_path:
            limits.require_small_file(name, Path(name).stat().st_size)
            with Path(name).open("rb") as file:
                raw = _bounded(file)
        else:
            raw = _bounded(source)
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"Cannot read {name}: {getattr(error, 'strerror', error)}.") from None
    limits.require_small_file(name, len(raw))

    for mark, module in _PACKED.items():
        if raw.startswith(mark[:3]) and (module is not bz2 or raw[4:7] == mark[4:]):
            try:
                raw = _bounded(module.open(io.BytesIO(raw)))
            except (OSError, EOFError, zlib.error, lzma.LZMAError, MemoryError) as error:
                raise InputError(f"{name} is compressed, but damaged ({error}).") from None
            limits.require_small_file(name, len(raw), unpacked=True)
    return name, raw


def _bounded(stream: IO[Any]) -> bytes:
    content = stream.read(limits.MOST_BYTES + 1)
    return content.encode() if isinstance(content, str) else content


def extra(package: str, source: str, kind: str) -> Any:
    """Import a library of the `formats` extra, or say how to install it."""
    try:
        return import_module(package)
    except ImportError:
        raise InputError(
            f"{source} is {kind} file, which needs the package {package}. Run "
            f'`pip install {package}`, or save the file as "CSV UTF-8".'
        ) from None


def choose_part(
    names: list[str],
    likely: list[str],
    asked: str | int | None,
    source: str,
    kind: str,
    advice: str = "",
) -> str:
    """Pick a sheet, or an object of an R file: the one `asked` for, or the only `likely` one."""
    shown = listing([f'"{name}"' for name in likely or names], 30)
    if asked is None:
        if len(likely) > 1:
            raise InputError(
                f"{source} has the {kind}s {shown}. Choose one with {option('sheet')}.{advice}"
            )
        return (likely or names)[0]
    text = str(asked).strip().casefold()
    found = [name for name in names if name == asked]
    found += [name for name in names if name.strip().casefold() == text]
    found += [name for number, name in enumerate(names, 1) if str(number) == text]
    if not found:
        raise InputError(f'{source} has no {kind} "{asked}". It has {shown}.')
    return found[0]
