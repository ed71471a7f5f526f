"""JSON and JSON lines, as a table with a row for each record."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from raterlens.common.notices import InputError, counted, listing
from raterlens.data import limits
from raterlens.data.choices import Choices
from raterlens.data.column_names import is_usual
from raterlens.data.formats.decoding import decode
from raterlens.data.table import Table, as_text

type Record = dict[str, Any]

_MOST_VALUES = 10_000_000
_GAP = re.compile(r"\s*")


def is_json(start: str) -> bool:
    return bool(re.match(r'\s*(\[\s*[\[{\]]|\{\s*("[^"]*"\s*:|\}))', start))


def read_json(raw: bytes, source: str, choices: Choices) -> Table:
    text, notices = decode(raw, source, choices.encoding)
    limits.require_few_parts(source, sum(map(text.count, ",[{")), _MOST_VALUES, "values")
    records, notes = _records(list(_documents(text, source)), source), []
    flat: list[dict[str, str]] = []
    numbers, cells = [], 0
    key = _key_of_ratings(records)
    for number, record in enumerate(records, 1):
        shared = flatten({name: value for name, value in record.items() if name != key})
        for own in map(flatten, _objects(record.get(key)) if key else [{}]):
            flat.append(shared | {f"{key}.{k}" if k in shared else k: v for k, v in own.items()})
            numbers.append(number)
            limits.require_small_table(source, len(flat), cells := cells + len(flat[-1]))
    if unrated := len(records) - len(set(numbers)):
        notes.append(f'Left out {counted(unrated, "record")} with no "{key}".')

    names = tuple(dict.fromkeys(name for record in flat for name in record))
    if not names:
        raise InputError(f"{source} is JSON, but its records are empty.")
    limits.require_few_columns(source, len(names))
    limits.require_small_table(source, len(flat), len(flat) * len(names))
    grid = np.array([[record.get(name, "") for name in names] for record in flat], dtype=object)
    return Table(source, names, grid, np.array(numbers), notes=tuple(notes), notices=tuple(notices))


def parse(text: str) -> Any:
    """The JSON in a cell; None if it holds none."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def flatten(record: Record, prefix: str = "") -> dict[str, str]:
    """A record's values as text. Those of an inner object get names such as "data.image"."""
    flat: dict[str, str] = {}
    for name, value in record.items():
        if isinstance(value, dict):
            flat |= flatten(value, f"{prefix}{name}.")
        else:
            flat[as_text(prefix + name)] = as_cell(value)
    return flat


def as_cell(value: Any) -> str:
    """A value as text. A list of one is its item, and a list of choices is one label."""
    if isinstance(value, list) and not any(isinstance(item, list | dict) for item in value):
        return " & ".join(sorted(map(as_cell, value)))
    text = json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else value
    return as_text(text).encode(errors="backslashreplace").decode()  # half a surrogate pair


def _documents(text: str, source: str) -> Iterator[Any]:
    # Numbers stay as they were written, so that long ids and codes such as 1.10 lose nothing.
    decoder, end = json.JSONDecoder(parse_int=str, parse_float=str), 0
    while (gap := _GAP.match(text, end)) and gap.end() < len(text):
        try:
            document, end = decoder.raw_decode(text, gap.end())
        except json.JSONDecodeError as error:
            raise InputError(
                f"{source}, line {error.lineno}, column {error.colno}: the JSON is broken "
                f"({error.msg}). Export it again."
            ) from None
        yield document


def _records(documents: list[Any], source: str) -> list[Record]:
    """The records in JSON lines, in a list, in an object that holds one list, or in columns."""
    content: Any = documents[0] if len(documents) == 1 else documents
    if isinstance(content, dict):
        lists = [name for name, value in content.items() if _objects(value)]
        if len(lists) > 1 and not _key_of_ratings([content]):
            raise InputError(
                f"{source} holds several lists of records ({listing(lists)}). Save the one with "
                "the ratings as a file of its own."
            )
        columns = list(content.values())
        if lists:
            content = content[_key_of_ratings([content]) or lists[0]]
        elif all(isinstance(c, list) and len(c) == len(columns[0]) for c in columns):
            content = [dict(zip(content, row, strict=True)) for row in zip(*columns, strict=True)]
    if not _objects(content):
        raise InputError(
            f"{source} is JSON, but not a list of records such as "
            '{"item": 1, "rater": "Ann", "rating": 3}. From pandas, save with orient="records".'
        )
    return content


def _objects(value: Any) -> list[Record]:
    return value if isinstance(value, list) and all(isinstance(v, dict) for v in value) else []


def _key_of_ratings(records: list[Record]) -> str | None:
    """The key under which each record lists an object for every rater, if there is one."""
    for record in records:
        for key, value in record.items():
            names = [name for first in _objects(value)[:1] for name in first]
            if "completed_by" in names or any(is_usual(name, "rater") for name in names):
                return key
    return None
