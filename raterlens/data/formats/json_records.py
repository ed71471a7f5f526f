"""JSON and JSON lines, as a table with a row for each record. Inner values stay JSON."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from raterlens.common.notices import InputError
from raterlens.data import limits
from raterlens.data.column_names import KEYS, USUAL_NAMES, is_usual, look_like
from raterlens.data.table import Table, as_text

JSON = re.compile(r'\s*(\[\s*[\[{\]]|\{\s*("[^"]*"\s*:|\}))')
_MOST_VALUES = 10_000_000
_GAP = re.compile(r"\s*")


def read_json(text: str, source: str) -> Table:
    limits.require_few_parts(source, sum(map(text.count, ",[{")), _MOST_VALUES, "values")
    documents = list(_documents(text, source))
    records = _records(documents[0] if len(documents) == 1 else documents)
    if not all(isinstance(record, dict) for record in records) or not any(records):
        raise InputError(
            f"{source} is JSON, but not a list of records such as "
            '{"item": 1, "rater": "Ann", "rating": 3}. From pandas, save with orient="records".'
        )
    limits.require_small_table(source, len(records), 0)
    empty = Table(source, (), np.empty((len(records), 0), object), np.arange(1, len(records) + 1))
    return empty.with_records([{as_text(k): as_text(v) for k, v in r.items()} for r in records])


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


def _records(content: Any) -> list[Any]:
    """The records of a list; or of an object that wraps them, has columns, or is keyed by ids."""
    if not isinstance(content, dict):
        return content
    inner = [value for value in content.values() if isinstance(value, list | dict)]
    if len(inner) == 1:
        return _records(inner[0])
    if len(inner) < len(content) or len({type(value) for value in inner}) != 1:
        return [content]
    if any(is_usual(name, role) or name == "id" for name in content for role in USUAL_NAMES):
        return pd.DataFrame(content, dtype=object).to_dict("records")
    if isinstance(inner[0], dict):
        names = list(dict.fromkeys(name for value in inner for name in value))
        for_rows = look_like(content, "subject") + look_like(names, "rater")
        against = look_like(content, "rater") + look_like(names, "subject")
        key = "subject" if for_rows > against else "rater" if against > for_rows else KEYS
        return [{key: name} | value for name, value in content.items()]
    kinds = {tuple(value[0]) if isinstance(value[0], dict) else None for value in inner if value}
    if kinds == {None} and len({*map(len, inner)}) == 1 and len(inner) <= len(inner[0]):
        return [dict(zip(content, row, strict=True)) for row in zip(*inner, strict=True)]
    return [content] if len(kinds) > 1 else [{KEYS: k, "votes": v} for k, v in content.items()]
