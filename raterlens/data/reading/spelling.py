"""Which spellings in the cells are one value: 1.1 and 1.10, "a; b" and "b; a", 1,200 and 1200."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import pandas as pd

from raterlens.common.notices import Notice, listing
from raterlens.common.options import option
from raterlens.data.choices import Choices, several
from raterlens.data.scale import MISSING, PLAIN_SCALES
from raterlens.data.table import Key, Table, as_text, each_text, key_of

_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}
_GENOTYPE = re.compile(r"(([a-z])/?\2)+")
_KNOWN = MISSING | {key for scale in PLAIN_SCALES for key in scale}


def with_spellings_settled(table: Table, columns: Sequence[int], choices: Choices) -> Table:
    """Ready the cells of ratings, so that those with one `cell_key` are one level."""
    table = without_thousands_marks(_with_labels_shared(table, columns), columns)
    texts = pd.unique(table.cells[:, columns].ravel()).tolist()
    scales = (choices.levels, *(choices.rater_levels or {}).values())
    apart = set(spelt_variously(as_text(level) for own in scales for level in several(own)))
    for key in spelt_variously(texts).keys() - _KNOWN:
        if choices.exact_labels or (_GENOTYPE.fullmatch(str(key)) and choices.levels is None):
            apart.add(key)
    table = replace(table, spelt_apart=frozenset(apart))
    if not choices.unordered or choices.exact_labels:
        return table
    sets: dict[frozenset[Key], list[str]] = defaultdict(list)
    for text in (*map(as_text, several(choices.levels)), *texts):
        if len(parts := re.split(r"[;,|&/+]", text)) > 1 and isinstance(key_of(text), str):
            sets[frozenset(map(key_of, parts)) - {""}].append(text)
    joined = [own for parts, own in sets.items() if len(parts) > 1 and len({*map(key_of, own)}) > 1]
    if not joined:
        return table
    first = {text: own[0] for own in joined for text in own}
    table = table.with_cells(columns, each_text(table.cells[:, columns], lambda t: first.get(t, t)))
    message = (
        f'{table.source}: labels such as "{joined[0][0]}" and "{joined[0][-1]}" are taken as one '
        f"set. If the order within a cell counts, give {option('exact_labels', True)}."
    )
    return table.saying(Notice("levels-joined", message))


def _with_labels_shared(table: Table, columns: Sequence[int]) -> Table:
    """Where only some raters' columns have value labels, the same codes mean the same in all."""
    labels = {code: text for i in columns for code, text in table.codes.get(i, {}).items()}
    if not labels or not (bare := [i for i in columns if i not in table.codes]):
        return table
    named = each_text(table.cells[:, bare], lambda text: labels.get(key_of(text), text))  # type: ignore[arg-type]
    return table.with_cells(bare, named)


def spelt_variously(texts: Iterable[str]) -> dict[Key, list[str]]:
    """Words in other letter cases, and decimals with more zeros. 3 and 3.0 are spelt the same."""
    spellings: dict[Key, dict[str, str]] = defaultdict(dict)
    for text in texts:
        if isinstance(key := key_of(text), str):
            spellings[key].setdefault(text, text)
        elif not key.is_integer():
            spellings[key].setdefault(text.replace(",", ".").partition(".")[2], text)
    return {key: list(own.values()) for key, own in spellings.items() if len(own) > 1}


def without_thousands_marks(table: Table, columns: Sequence[int]) -> Table:
    """Read "1,200" as 1200 where the other numbers leave no doubt, and warn where they do."""
    found = pd.unique(table.cells[:, columns].ravel())
    texts = [t for t in found if re.fullmatch(r"[+-]?[\d.,]*\d", t)]
    for mark, pattern in _GROUPED.items():
        marked = [text for text in texts if mark in text]
        other = "." if mark == "," else ","
        if not marked or not all(pattern.fullmatch(text.partition(other)[0]) for text in marked):
            continue
        hundreds = any(
            len(text.lstrip("+-").partition(other)[0]) == 3 for text in {*texts} - {*marked}
        )
        certain = any(text.count(mark) > 1 or other in text for text in marked)
        where = listing([table.column(i) for i in columns], 3)
        if certain or (hundreds and mark == ","):
            plain = {t: t for t in found} | {text: text.replace(mark, "") for text in marked}
            table = table.with_cells(columns, each_text(table.cells[:, columns], plain.get))
            return table.saying(f'In {where}, "{marked[0]}" is read as {plain[marked[0]]}.')
        if hundreds or mark == ",":
            message = (
                f'{table.source}, {where}: "{marked[0]}" is read as {key_of(marked[0])}, but may '
                f"mean {marked[0].replace(mark, '')}. If so, remove the marks between thousands."
            )
            return table.saying(Notice("thousands-mark", message))
    return table
