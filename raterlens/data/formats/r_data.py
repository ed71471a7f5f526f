"""R's files: one object (.rds), or a workspace (.rda, .RData).

rdata parses them. Its own converter is not used: it gives numbers for dates, 64-bit ids and
declared missing values, and fails on a matrix of factors and on a workspace with a function.
"""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import rdata
from rdata.conversion import convert_char
from rdata.parser import RObjectType

from raterlens.common.notices import InputError, listing
from raterlens.data import limits
from raterlens.data.choices import Choices
from raterlens.data.formats.labelled import Labels, labelled_table
from raterlens.data.formats.opening import choose_part
from raterlens.data.scale import is_alphabetical
from raterlens.data.table import Table

_MOST_STRINGS = 3_000_000  # rdata makes objects of some 400 bytes for each
# How a string begins in ASCII, UTF-8 and Latin-1; a missing one; and two NULLs running.
_STRINGS = (b"\0\4\0\t", b"\0\0\x80\t", b"\0\0\x40\t", b"\0\0\0\t\xff\xff", b"\0\0\0\xfe" * 2)
_NUMBERS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.CPLX)
_PLAIN = (*_NUMBERS, RObjectType.STR)
_NO_INTEGER64 = np.iinfo(np.int64).min


def read_r(raw: bytes, source: str, choices: Choices) -> Table:
    limits.require_few_parts(source, sum(map(raw.count, _STRINGS)), _MOST_STRINGS, "strings")
    with warnings.catch_warnings(action="ignore"):  # of the file's name, and of encodings
        parsed = rdata.parser.parse_data(raw, altrep_constructor_dict=_bounded_expanders(source))
        converter = Converter(choices.encoding or parsed.extra.encoding or "utf-8")
        if not (tables := converter.tables(parsed.object)):
            raise InputError(f"{source} holds no data frame or matrix.")
        name = choose_part(list(tables), list(tables), choices.sheet, source, "table")
        frame = converter.frame(tables[name], source)
    table = labelled_table(frame, source, converter.labels, converter.blanked)
    table = replace(table, roles=converter.roles)
    table = table.saying(f'The R object is "{name}".') if len(tables) > 1 else table

    # R sorts a factor's levels by the alphabet unless told otherwise, and `relevel` then moves
    # one to the front. Any other order is meant.
    told = {
        i: order
        for i, order in table.categories.items()
        if i not in table.orders and not is_alphabetical(order[1:] if len(order) > 2 else order)
    }
    if told:
        columns = listing([table.names[i] for i in told])
        table = table.saying(f"The factors {columns} keep the order of their levels.")
    return replace(table, orders={**told, **table.orders})


def _bounded_expanders(source: str) -> dict[bytes, Any]:
    """R keeps 1:n as three numbers, and numbers as text until they are needed. Count them first."""
    numbers = strings = 0

    def expand(kind: bytes, state: Any) -> Any:
        nonlocal numbers, strings
        if kind.startswith(b"compact"):
            numbers += int(state.value[0])
            limits.require_small_table(source, int(state.value[0]), numbers)
        elif kind == b"deferred_string":
            strings += len(state.value[0].value)
            limits.require_few_parts(source, strings, _MOST_STRINGS, "strings")
        return rdata.parser.DEFAULT_ALTREP_MAP[kind](state)

    return {kind: partial(expand, kind) for kind in rdata.parser.DEFAULT_ALTREP_MAP}


class Converter:
    """Keeps, by column, the labels of haven's codes; and counts the values declared missing."""

    def __init__(self, encoding: str) -> None:
        self._text = partial(convert_char, default_encoding=encoding)
        self.labels: dict[str, Labels] = {}
        self.blanked = 0
        self.roles: dict[str, str] = {}

    def tables(self, content: Any) -> dict[str, Any]:
        """The data frames and matrices: the object itself, or those in a list or a workspace."""
        if self._is_table(content):
            return {"": content}
        members = self._members(content) if content.info.type is RObjectType.VEC else None
        objects = dict(members) if members else self._pairs(content)
        return {name: value for name, value in objects.items() if self._is_table(value)}

    def frame(self, table: Any, source: str) -> pd.DataFrame:
        about = self._pairs(table.attributes)
        if "ftable" in self._attribute(about, "class"):
            raise InputError(f"{source} holds an ftable of counts. Save as.data.frame() of it.")
        if "dim" in about:
            return self._matrix(table, about)
        columns = [pair for member in self._members(table) for pair in self._columns(*member)]
        if len(dict(columns)) < len(columns):
            raise InputError(f"{source} has two columns of the same name. Rename one.")
        frame, rows = pd.DataFrame(dict(columns)), self._vector(about["row.names"])
        return frame if pd.isna(rows[:1]).all() else frame.set_axis(rows)  # NA stands for 1, 2, ...

    def _is_table(self, value: Any) -> bool:
        about = self._pairs(value.attributes)
        kinds, axes = self._attribute(about, "class"), len(self._attribute(about, "dim"))
        if value.info.type is RObjectType.VEC:
            return "data.frame" in kinds
        return axes == 2 or (axes > 2 and "table" in kinds)

    def _matrix(self, matrix: Any, about: dict[str, Any]) -> pd.DataFrame:
        shape, values = self._attribute(about, "dim"), self._column("", matrix)
        labels = [np.arange(1, size + 1) for size in shape]
        for axis, given in enumerate(about["dimnames"].value if "dimnames" in about else ()):
            labels[axis] = labels[axis] if given.value is None else self._vector(given)
        if "table" in self._attribute(about, "class") and "dimnames" in about:
            titles = self._attribute(self._pairs(about["dimnames"].attributes), "names")
            first, second = map(set, labels[:2])
            if len(shape) > 2 or 2 * len(first & second) >= len(first | second):  # raters' levels
                names = [
                    name or f"rater {j}" for j, name in enumerate(titles or [""] * len(shape), 1)
                ]
                patterns = pd.MultiIndex.from_product(labels[::-1], names=names[::-1])
                self.roles = {"layout": "patterns", "count": "count"}
                return patterns.to_frame(index=False)[names].assign(count=values)
        parts = (values[start : start + shape[0]] for start in range(0, len(values), shape[0]))
        frame = pd.DataFrame(dict(enumerate(parts))).set_axis(labels[1], axis=1)
        return frame.set_axis(labels[0]) if labels[0].dtype == object else frame

    def _columns(self, name: str, column: Any) -> list[tuple[str, Any]]:
        """A data frame's column may itself be a matrix or a data frame."""
        if not self._is_table(column):
            return [(name, self._column(name, column))]
        return [(f"{name}.{k}", part.array) for k, part in self.frame(column, name).items()]

    def _column(self, name: str, column: Any) -> Any:
        about = self._pairs(column.attributes)
        kinds = self._attribute(about, "class")
        if "integer64" in kinds:  # kept in the bits of a double
            whole = np.asarray(column.value).view(np.int64)
            return pd.arrays.IntegerArray(whole, whole == _NO_INTEGER64)
        if "POSIXlt" in kinds:
            parts = [pd.Series(self._vector(part), dtype=float) for part in column.value[:6]]
            units = dict(
                zip(("second", "minute", "hour", "day", "month", "year"), parts, strict=True)
            )
            return pd.to_datetime(units | {"month": parts[4] + 1, "year": parts[5] + 1900}).array
        values = self._vector(column)
        if "Date" in kinds or "POSIXct" in kinds:
            unit, zone = "D" if "Date" in kinds else "s", self._attribute(about, "tzone")
            times = pd.to_datetime(values.astype(float), unit=unit, utc=True, errors="coerce")
            return times.tz_convert(next(filter(None, zone), "UTC")).tz_localize(None)
        if "factor" in kinds:
            levels = np.array([None, *self._attribute(about, "levels")], dtype=object)
            texts = levels[np.ma.filled(column.value, 0)]
            return pd.Categorical(texts, levels[pd.notna(levels)], ordered="ordered" in kinds)
        if "haven_labelled" not in kinds:
            return values

        declared, span = (self._attribute(about, key) for key in ("na_values", "na_range"))

        def is_missing(code: Any) -> bool:
            return code in declared or bool(span and span[0] <= code <= span[1])

        gaps = pd.Series(values).isin([*filter(is_missing, pd.Series(values).dropna().unique())])
        self.blanked += int(gaps.sum())
        if "labels" in about and column.info.type in _NUMBERS:
            names = self._attribute(self._pairs(about["labels"].attributes), "names")
            pairs = zip(self._attribute(about, "labels"), names, strict=True)
            self.labels[name] = {c: text for c, text in pairs if pd.notna(c) and not is_missing(c)}
        return pd.Series(values).mask(gaps).to_numpy()

    def _vector(self, vector: Any) -> np.ndarray:
        if vector.info.type is RObjectType.STR:
            return np.array([*map(self._text, vector.value)], dtype=object)
        if vector.info.type not in _NUMBERS:
            own = [[*self._column("", x)] if x.info.type in _PLAIN else [] for x in vector.value]
            return pd.Series(own, dtype=object).to_numpy()
        if np.ma.is_masked(vector.value):
            return np.array(vector.value.tolist(), dtype=object)  # with None where it is masked
        return np.asarray(vector.value)

    def _attribute(self, about: dict[str, Any], name: str) -> list[Any]:
        return self._vector(about[name]).tolist() if name in about else []

    def _members(self, members: Any) -> list[tuple[str, Any]]:
        names = self._attribute(self._pairs(members.attributes), "names")
        return list(zip(map(str, names), members.value, strict=False))

    def _pairs(self, node: Any) -> dict[str, Any]:
        """The linked list in which R keeps an object's attributes, or a workspace's objects."""
        pairs = {}
        while node is not None and node.info.type is RObjectType.LIST:
            symbol = node.tag.referenced_object or node.tag
            pairs[str(self._text(symbol.value))], node = node.value
        return pairs
