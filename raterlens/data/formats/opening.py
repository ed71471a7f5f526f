"""Fetch a source's bytes within the limits, and tell its format by them and not by its name."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib import import_module
from itertools import islice
from pathlib import Path, PurePath
from pkgutil import resolve_name
from typing import IO, Any

import numpy as np

from raterlens.common.notices import InputError, listing
from raterlens.common.options import option
from raterlens.data import limits
from raterlens.data.choices import Choices, Source
from raterlens.data.formats.decoding import decode
from raterlens.data.formats.delimited import IMRMC, read_imrmc, text_table
from raterlens.data.formats.json_records import JSON, read_json
from raterlens.data.table import Table, frame_table

_PACKED: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda file: import_module("pyarrow").input_stream(file, "zstd"),
}
# By how its bytes begin: a format's name, its reader in this folder, and the options that it heeds.
_FORMATS = {
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": ("an Excel", "sheets.read_workbook", "sheet header_row"),
    rb"PAR1\x15": ("a Parquet", "parquet.read_parquet", ""),
    rb"RD[XA][23]\n|X\n\x00|A\n[23]\n2": ("an R", "r_data.read_r", "sheet encoding"),
    rb"\$FL[23]": ("an SPSS", "labelled.read_spss", "encoding"),
    rb"<stata_dta>|[n-s][\x01\x02]\x01": ("a Stata", "labelled.read_stata", "encoding"),
    rb"": ("a text", "opening.read_text", "encoding header_row"),
}
_NO_TABLE = re.compile(
    r"(?i)(.*/)?([.~][^/]*|__MACOSX|readme[^/]*|licen[cs]e[^/]*|thumbs\.db|desktop\.ini)(/.*)?"
    r"|.*\.(md|pdf|docx?|html?|png|jpe?g)"
)


def open_table(source: Source, choices: Choices) -> Table:
    if not isinstance(source, str | os.PathLike) and not hasattr(source, "seekable"):
        _require_applicable("The source", "a DataFrame", "", choices)
        return frame_table(source)
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else "The stream"
    with _reading(f"Cannot read {name}"):
        if name == "-":
            name, raw = "Standard input", _bytes_of(sys.stdin.buffer, name)
        elif not isinstance(source, str | os.PathLike):
            raw = _bytes_of(source, name)
        elif (folder := Path(source)).is_dir():
            paths = [*islice(folder.rglob("*"), limits.MOST_FILES + 1)]
            limits.require_few_files(name, len(paths))
            files = {p.relative_to(folder).as_posix(): p for p in paths if p.is_file()}
            return _read_files({k: partial(p.open, "rb") for k, p in files.items()}, name, choices)
        else:
            limits.require_small_file(name, Path(source).stat().st_size)
            with Path(source).open("rb") as file:
                raw = _bytes_of(file, name)
    members = _members(raw, name)
    limits.require_small_file(name, sum(member.file_size for member in members), unpacked=True)
    if members and not {"[Content_Types].xml", "content.xml"} & {m.filename for m in members}:
        limits.require_few_files(name, len(members))
        archive = zipfile.ZipFile(io.BytesIO(raw))
        inside = {m.filename: partial(archive.open, m) for m in members if not m.is_dir()}
        return _read_files(inside, name, choices)
    return _read(raw, name, choices)


@contextmanager
def _reading(failure: str, advice: str = "") -> Iterator[None]:
    """Each library has errors of its own for a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error)[:200] or type(error).__name__
        raise InputError(f"{failure}: {cause.rstrip('.')}.{advice}") from None


def _bytes_of(stream: IO[Any], name: str) -> bytes:
    raw = stream.read(limits.MOST_BYTES + 1)
    limits.require_small_file(name, len(raw := raw.encode() if isinstance(raw, str) else raw))
    if unpack := next((how for mark, how in _PACKED.items() if re.match(mark, raw)), None):
        with _reading(f"{name} is compressed, but damaged"):
            raw = unpack(io.BytesIO(raw)).read(limits.MOST_BYTES + 1)
        limits.require_small_file(name, len(raw), unpacked=True)
    return raw


def _members(raw: bytes, name: str) -> list[zipfile.ZipInfo]:
    """What a zip archive holds; most workbooks are one. Nothing for any other file."""
    with _reading(f"{name} begins as an Excel file or a zip archive, but cannot be read"):
        return zipfile.ZipFile(io.BytesIO(raw)).infolist() if raw.startswith(b"PK\x03\x04") else []


def _read(raw: bytes, name: str, choices: Choices) -> Table:
    kind, reader, options = next(own for mark, own in _FORMATS.items() if re.match(mark, raw))
    _require_applicable(name, f"{kind} file", options, choices)
    failure = f"{name} begins as {kind} file, but cannot be read as one"
    with _reading(failure, ' Save it again, or as "CSV UTF-8".'):
        return resolve_name(f"{__package__}.{reader}")(raw, name, choices)


def read_text(raw: bytes, source: str, choices: Choices) -> Table:
    text, notices = decode(raw, source, choices.encoding)
    if (is_json := JSON.match(text)) or IMRMC.search(text[:100_000]):
        _require_applicable(source, "a JSON or iMRMC file", "encoding", choices)
        table = read_json(text, source) if is_json else read_imrmc(text, source)
    else:
        table = text_table(text, source, choices.header_row)
    return replace(table, notices=(*notices, *table.notices))


def _require_applicable(name: str, kind: str, applicable: str, choices: Choices) -> None:
    for choice in ("sheet", "header_row", "encoding"):
        if getattr(choices, choice) is not None and choice not in applicable:
            raise InputError(f"{name} is {kind}, so {option(choice)} does not apply.")


def _read_files(files: Mapping[str, Callable[[], Any]], source: str, choices: Choices) -> Table:
    """The files of a folder or an archive as one table. The limits hold for them together."""
    paths = sorted(path for path in files if not _NO_TABLE.fullmatch(path))
    stems = [PurePath(path).stem for path in paths]
    folders = [PurePath(path).parent.name for path in paths]
    names = next(own for own in (stems, folders, paths) if len({*own} - {""}) == len(paths))
    tables, size, cells = {}, 0, 0
    for name, path in zip(names, paths, strict=True):
        place = f"{source.rstrip('/')}/{path}"
        with _reading(f"Cannot read {place}"), files[path]() as file:
            raw = _bytes_of(file, place)
        size += max(len(raw), sum(member.file_size for member in _members(raw, place)))
        limits.require_small_file(source, size, unpacked=True)
        tables[name] = _read(raw, place, choices)
        limits.require_small_table(source, 0, cells := cells + tables[name].cells.size)
    if not tables:
        raise InputError(f"{source} holds no file of ratings.")
    table = stacked(tables, source, "file") if len(tables) > 1 else tables[names[0]]
    others = [path for path in files if path not in paths and not re.search(r"(^|/)[._]", path)]
    return table.saying(f"Files not read: {listing(others)}.") if others else table


def stacked(tables: Mapping[str, Table], source: str, kind: str) -> Table:
    """The sheets or files below one another, with a column, named for their `kind`, of whose."""
    first = next(iter(tables.values()))
    if all(len(table.names) == len(first.names) <= 2 for table in tables.values()):
        tables = {  # the ratings may have a name of their own in each
            name: table if all(map(table.has, first.names)) else replace(table, names=first.names)
            for name, table in tables.items()
        }
    if len({len(table.cells) for table in tables.values()}) == len(first.names) == 1:
        tables = {name: table.with_column("subject", table.ids()) for name, table in tables.items()}
    names = list({n.casefold(): n for table in tables.values() for n in table.names}.values())
    rows = [f'{n} of {kind} "{name}"' for name, table in tables.items() for n in table.rows]
    limits.require_small_table(source, len(rows), len(rows) * len(names))
    parts = [
        [table.texts(n) if table.has(n) else np.full(len(table.rows), "", object) for n in names]
        + [np.full(len(table.rows), name.strip(), object)]
        for name, table in tables.items()
    ]
    kind = f"{kind} name" if kind in map(str.casefold, names) else kind
    return Table(
        source,
        (*names, kind),
        np.hstack(parts).T,
        np.array(rows, dtype=object),
        parts=kind,
        orders={i: order for i, order in first.orders.items() if names[i] == first.names[i]},
        faults={k: v for table in tables.values() for k, v in table.faults.items()},
        notes=tuple(dict.fromkeys(note for table in tables.values() for note in table.notes)),
        notices=tuple(notice for table in tables.values() for notice in table.notices),
    )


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
