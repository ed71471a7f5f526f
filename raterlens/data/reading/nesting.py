"""Cells that hold objects or lists, from JSON, Parquet, R or a DataFrame, or saved as text."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from raterlens.common.notices import InputError, listing
from raterlens.common.options import option
from raterlens.data import limits
from raterlens.data.choices import Choices, several
from raterlens.data.column_names import USUAL_NAMES, is_usual, usual_columns, words
from raterlens.data.table import Table, as_text, each_text

type Lists = dict[str, list[list[Any]]]  # by column and row

_RATERS = re.compile(
    rf"(.* )?({USUAL_NAMES['rater']}|user|username|model|llm|by)s?( ids?| names?)?"
)
_ANSWERS = re.compile(rf"(.* )?({USUAL_NAMES['rating']}|vote|answer|annotation|judge?ment)s?")
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str)
_UNSENT = ("draft", "discarded")


def parse(text: str) -> Any:
    """The list or object in a cell, as JSON or Python writes it; None if it holds neither."""
    if text.startswith(("[", "{")):
        for spelling in (text, text.replace("'", '"')):
            with suppress(ValueError, RecursionError):
                return _DECODER.decode(spelling)
    return None


def flatten(record: dict[str, Any], prefix: str = "") -> dict[str, str]:
    """A record's values as text. Those of an inner object get names such as "data.image"."""
    flat: dict[str, str] = {}
    for name, value in record.items():
        if isinstance(value, dict) and list(value) != ["choices"]:
            flat |= flatten(value, f"{prefix}{name}.")
        else:
            flat[as_text(prefix + name)] = as_label(value)
    return flat


def as_label(value: Any) -> str:
    """A list of choices is one label, whatever their order. An inner list is a taxonomy's path."""
    match value:
        case {"choices": inner} if len(value) == 1:
            return as_label(inner)
        case list() if not any(isinstance(item, dict) for item in value):
            paths = (item if isinstance(item, list) else [item] for item in value)
            return " & ".join(sorted(" > ".join(map(as_text, path)) for path in paths))
    return as_text(value)


def _nested(table: Table, bracket: str) -> dict[str, list[Any]]:
    """The values in the columns that hold lists, or objects. "[0,10]" among "(10,20]" is text."""
    found = {}
    for i in np.flatnonzero((table.cells.astype("U1") == bracket).any(axis=0)).tolist():
        pairs = [(text, parse(text)) for text in table.cells[:, i]]
        if all(value is not None for text, value in pairs if text) or any(
            value is not None and text[1] in "\"'[]{}" for text, value in pairs
        ):
            found[table.names[i]] = [text if value is None else value for text, value in pairs]
    return found


def with_objects_opened(table: Table, choices: Choices) -> Table:
    """Give each value of an inner object a column. Those of "ratings" or the like are raters."""
    ignored = set(map(as_text, several(choices.ignore)))
    for name, values in _nested(table, "{").items():
        objects = [value for value in values if isinstance(value, dict)]
        few = 2 * len(objects) < len(values) - values.count("")
        if name in ignored or (few and not any("choices" in own for own in objects)):
            continue
        records = [{k: as_text(v) for k, v in _opened(name, value).items()} for value in values]
        table = table.without([table.find(name, "")])
        raters = _ANSWERS.fullmatch(" ".join(words(name))) and name.endswith("s")
        if raters and not any(text.startswith("[{") for own in records for text in own.values()):
            records = [{k.removeprefix(f"{name}."): v for k, v in own.items()} for own in records]
            first = len(table.names)
            table = table.with_records(records, name)
            table = replace(table, roles={"rater_columns": table.names[first:]})
        else:
            table = table.with_records(records, name)
    return table


def _opened(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict) or list(value) == ["choices"]:
        return {name: as_label(value) if isinstance(value, dict) else value} if value != "" else {}
    return {k: v for key, own in value.items() for k, v in _opened(f"{name}.{key}", own).items()}


def with_lists_opened(table: Table, choices: Choices, of_ratings: bool) -> Table:
    """Give each rating in a list a row, if any may be `of_ratings`. Other lists become labels."""
    lists = {
        name: [own if isinstance(own, list) else [own] * bool(own) for own in values]
        for name, values in _nested(table, "[").items()
    }
    for name, values in lists.items():
        table = table.with_cells(table.find(name, ""), np.array([*map(as_label, values)], object))
    ignored = set(map(as_text, several(choices.ignore)))
    lists = {name: own for name, own in lists.items() if any(own) and name not in ignored}
    objects = {
        n: own for n, own in lists.items() if all(isinstance(x, dict) for r in own for x in r)
    }
    plain = {name: own for name, own in lists.items() if name not in objects}
    if not (of_ratings and lists):
        return table
    named = choices.rater is not None and table.has(choices.rater)
    raters = (
        [as_text(choices.rater)]
        if named
        else [table.names[i] for i in usual_columns(table, "rater")]
    )
    is_long = bool(set(raters) - set(lists))
    if (opened := _of_objects(table, choices, objects, is_long)) or is_long:
        return opened or table
    return _of_parallel_lists(table, choices, plain) or _of_votes(table, choices, plain) or table


def _of_objects(table: Table, choices: Choices, lists: Lists, is_long: bool) -> Table | None:
    """Each subject lists an object for every rater, or each rater one for every subject."""
    keys = {name: [*flatten(next(filter(None, rows))[0])] for name, rows in lists.items()}
    raters = {name: _matching(own, choices.rater, _RATERS) for name, own in keys.items()}
    rest = table.without([table.find(name, "") for name in lists])
    found = [name for name in lists if "completed_by" in str(raters[name])]
    found = [] if is_long else found or [name for name in lists if raters[name]]
    if not (found or usual_columns(table, "rating", [*map(table.names.index, lists)])):
        alone = len(lists) == 1 and all(len(set(own)) == len(own) for own in rest.cells.T)
        found = [n for n in lists if alone or any(is_usual(key, "subject") for key in keys[n])]
    if not found:
        return None
    name = _chosen(table, found, choices)
    roles = {"rater": raters[name][0]} if raters[name] else {}
    if choices.rating == name:
        roles["rating"] = (_matching(keys[name], None, _ANSWERS) or keys[name])[0]
    records = [[*map(flatten, row)] for row in lists[name]]
    return _exploded(rest, name, records, roles)


def _of_parallel_lists(table: Table, choices: Choices, lists: Lists) -> Table | None:
    """A list of answers stands beside one of who gave them."""
    sizes = {name: [*map(len, rows)] for name, rows in lists.items()}
    raters = _matching(list(lists), choices.rater, _RATERS)
    if not raters and len(lists) == 2 and len({*map(tuple, sizes.values())}) == 1:
        raters = [name for name, rows in lists.items() if not _repeats(rows)]
    answers = [name for name in lists if name not in raters and not name.endswith("status")]
    if not (raters and answers):
        return None
    paired = [name for name in answers if any(sizes[name] == sizes[own] for own in raters)]
    named = [name for name in answers if any(own.startswith(name) for own in raters)]
    rating = _chosen(
        table, named or _matching(paired, None, _ANSWERS) or paired or answers, choices
    )
    rater = max(raters, key=lambda name: (name.startswith(rating), sizes[name] == sizes[rating]))
    if (uneven := np.not_equal(sizes[rater], sizes[rating])).any():
        place = table.place(int(uneven.argmax()), table.find(rater, ""))
        raise InputError(f'{place}: its list is not as long as that of "{rating}".')
    names = [
        n for n in lists if n in (rating, rater, f"{rating}.status") and sizes[n] == sizes[rater]
    ]
    records = [
        [dict(zip(names, map(as_label, own), strict=True)) for own in zip(*row, strict=True)]
        for row in zip(*map(lists.__getitem__, names), strict=True)
    ]
    table = table.without([table.find(name, "") for name in lists])
    return _exploded(table, rating, records, {"rater": rater, "rating": rating})


def _of_votes(table: Table, choices: Choices, lists: Lists) -> Table | None:
    """Votes by unnamed raters. Unlike a set of labels, some list has one twice."""
    found = [name for name, rows in lists.items() if _repeats(rows) or name == choices.rating]
    if not (found := _matching(found, choices.rating, _ANSWERS) or found):
        return None
    name = _chosen(table, found, choices)
    records = [[{name: as_label(vote)} for vote in row] for row in lists[name]]
    return _exploded(table.without([table.find(name, "")]), name, records, {"rating": name})


def _repeats(rows: list[list[Any]]) -> bool:
    return any(len(set(map(str, row))) < len(row) for row in rows)


def _matching(names: Sequence[str], asked: object, usual: re.Pattern[str]) -> list[str]:
    given = [name for name in names if name == asked]
    return given or [name for name in names if usual.fullmatch(" ".join(words(name)))]


def _chosen(table: Table, questions: list[str], choices: Choices) -> str:
    if len(found := [name for name in questions if name == choices.rating] or questions) > 1:
        raise InputError(
            f"{table.source} holds {len(found)} questions: {listing(found, 30)}. Choose one, as "
            f"with {option('rating', found[0])}."
        )
    return found[0]


def _exploded(
    table: Table, name: str, records: list[list[dict[str, str]]], roles: dict[str, str]
) -> Table:
    """A row for each of a row's records. `roles` names those of their keys that are known."""
    sizes = np.array([*map(len, records)])
    limits.require_small_table(table.source, sizes.sum(), sizes.sum() * len(table.names))
    flat, first = [record for row in records for record in row], len(table.names)
    unique = [n for n in table.names if len(set(table.texts(n))) == len(sizes)]
    table = table.leaving_out(sizes == 0, f'with no "{name}"')
    rows = np.repeat(np.arange(len(table.cells)), sizes[sizes > 0])
    table = table.keep(rows).with_records(flat, name)
    keys = dict(
        zip(dict.fromkeys(k for own in flat for k in own), table.names[first:], strict=True)
    )
    roles = {role: keys[key] for role, key in roles.items()}
    inner = any(i >= first for i in usual_columns(table, "subject") if table.names[i] != "id")
    if inner and "rater" not in roles:
        roles |= {"rater": unique[0]} if unique else {}
    elif not (inner or usual_columns(table, "subject")):
        table = table if unique else table.with_column("subject", table.ids())
        roles["subject"] = unique[0] if unique else "subject"
    if not inner and "rater" not in roles and any(_ANSWERS.fullmatch(k) or k == name for k in keys):
        places = np.arange(len(rows)) - np.searchsorted(rows, rows) + 1
        table = table.with_column("place in the list", places.astype(str).astype(object))
        table, roles["rater"] = replace(table, anonymous=True), table.names[-1]
    for status in (own for key, own in keys.items() if key.endswith("status")):
        unsent = each_text(table.texts(status), _UNSENT.__contains__, bool)
        table = table.leaving_out(unsent, "with a draft or a discarded answer")
    return replace(table, roles=roles)
