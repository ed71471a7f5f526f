"""A scale: which levels there are, and in what order."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any
from unicodedata import combining, normalize

import numpy as np
import pandas as pd

from raterlens.common.notices import InputError, listing
from raterlens.common.options import option
from raterlens.data.limits import MOST_LABELS, MOST_LEVELS
from raterlens.data.table import Key, Table, as_text, key_of

type Scale = dict[Key, str]  # labels by key, lowest first
MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", ".", "<na>"})
PLAIN_PAIRS = (
    ("no", "yes"),
    ("n", "y"),
    ("false", "true"),
    ("f", "t"),
    ("negative", "positive"),
    ("neg", "pos"),
    ("-", "+"),
    ("absent", "present"),
    ("fail", "pass"),
    ("reject", "accept"),
    ("incorrect", "correct"),
    *(("no", yes) for yes in ("sí", "sì", "si")),
    *((no, "ja") for no in ("nein", "nee", "nej")),
    ("non", "oui"),
    ("não", "sim"),
    ("нет", "да"),
    ("否", "是"),
    ("negativ", "positiv"),
    ("négatif", "positif"),
    ("negativo", "positivo"),
    ("阴性", "阳性"),
)
_ROMAN: tuple[Key, ...] = (0.0, *re.findall(r"\w+", "i ii iii iv v vi vii viii ix x xi xii"))
PLAIN_SCALES: tuple[tuple[Key, ...], ...] = (
    *PLAIN_PAIRS,
    ("negative", "neutral", "positive"),
    ("-", "+/-", "+", "++", "+++", "++++"),
    (0.0, "1+", "2+", "3+", "4+"),
    _ROMAN,
)
CLASS_PAIRS = (("healthy", "diseased"), ("benign", "malignant"), ("normal", "abnormal"))

# Unicode's default order, in which all of these come before digits and letters.
_SIGNS = " _-\N{EN DASH},;:!?.'\"()[]{}@*/\\&#%`^°+±<=>|~≤≥$"
_WRITTEN = re.compile(r"([<>]=?|[≤≥])? ?(1 ?: ?)?(.+)")
_LIMITS = re.compile(r"l?l?o[dq]|u?lo[dq]|[dq]l|min|max|range|limit")


_USUAL_CODES = {
    sign * code
    for sign in (1, -1)
    for code in (7, 8, 9, 66, 77, 88, 97, 98, 99, 777, 888, 997, 998, 999, 8888, 9998, 9999, 99999)
} | {-1, -2}


def missing_codes(values: Iterable[float]) -> list[float]:
    """Numbers such as 99 that stand apart at an end of the scale, and -1 below one from 0."""
    numbers, found = sorted(values), list[float]()
    for _ in range(2):
        for size in (3, 2, 1):
            rest, outer = numbers[:-size], numbers[-size:]
            if rest and set(outer) <= _USUAL_CODES:
                step = np.median(np.abs(np.diff(rest))) if len(rest) > 1 else 1
                if abs(outer[0] - rest[-1]) >= max(2 * step, abs(rest[-1] - rest[0]) / 4):
                    found, numbers = found + outer, rest
                    break
        numbers.reverse()
    return sorted(found + ([-1.0] if len(numbers) > 2 and numbers[:2] == [-1, 0] else []))


def score_of(text: str) -> float:
    """A measurement as a number, or NaN. The titre "1:40" is 40, and "<0.5" lies just under 0.5.

    Beyond a limit that has only a name, as in "<LOD", it is infinite.
    """
    if isinstance(key := key_of(text), float):
        return key
    if not (match := _WRITTEN.fullmatch(key)):
        return np.nan
    sign, _, rest = match.groups()
    beyond = {"<": -np.inf, ">": np.inf}.get(sign)
    if isinstance(number := key_of(rest), float):
        return float(np.nextafter(number, beyond)) if beyond else number
    return beyond if beyond and _LIMITS.fullmatch(rest) else np.nan


def declared_scale(
    given: Sequence[object],
    flag: str,
    table: Table,
    columns: Sequence[int],
    most: int = MOST_LEVELS,
) -> Scale:
    if isinstance(given, str | set | frozenset) or not np.iterable(given):
        raise InputError(f"{flag} is {given!r}; give a list, lowest level first.")
    labels = [as_text(level) for level in given]
    scale = {table.key(label, columns): label for label in labels}
    if len(scale) < len(labels) or not all(labels) or not 2 <= len(labels) <= most:
        raise InputError(
            f"{flag} is {listing(labels)}; give 2 to {most} different ones, lowest first."
        )
    return scale


def categorical_scale(table: Table, columns: Sequence[int], skipped: Iterable[Key]) -> Scale | None:
    """The order that the columns carry. Some may lack a level that their rater never gave."""
    gone = set(skipped)
    scales = [
        {key: label for label in order if (key := table.cell_key(label)) not in gone}
        for order in dict.fromkeys(table.orders[i] for i in columns if i in table.orders)
    ]
    if not scales:
        return None
    longest = max(scales, key=len)
    if all([key for key in longest if key in own] == list(own) for own in scales):
        return longest
    if all(_rising_numbers(list(own)) for own in scales):
        return None
    shown = " and ".join(sorted(f"({listing(list(own.values()))})" for own in scales[:4]))
    raise InputError(
        f"{table.source}: the columns have different scales, {shown}. Give one for all with "
        f"{option('levels')}, or a rater's own with {option('rater_levels')}."
    )


def in_known_order(scale: Scale) -> Scale:
    """The same levels in their usual order, if together they are one of the known scales."""
    for known in (*_plain_scales(scale), *CLASS_PAIRS):
        if scale.keys() <= set(known):
            return {key: scale[key] for key in known if key in scale}
    return scale


def _plain_scales(used: Iterable[Key]) -> list[tuple[Key, ...]]:
    """The known scales, as they apply to these ratings.

    Beside low Roman numerals alone, X is not ten: in staging it means "cannot be assessed".
    """
    numerals = set(used) & set(_ROMAN) - {0.0, "x"}
    if not numerals or numerals & {"viii", "ix", "xi", "xii"}:
        return list(PLAIN_SCALES)
    return [tuple(key for key in scale if key != "x") for scale in PLAIN_SCALES]


def _rising_numbers(keys: list[Key]) -> bool:
    return all(isinstance(key, float) for key in keys) and keys == sorted(keys)


def inferred_scale(source: str, counts: pd.Series, spellings: Scale) -> Scale:
    """Numbers by size, or a text scale whose order is beyond doubt. Never the alphabet.

    `counts` is by key. The kind of scale that covers most ratings wins, so that the rest can be
    reported as strays.
    """
    uses = dict(zip(counts.index, counts.tolist(), strict=True))
    numbers = {key: n for key in uses if not np.isnan(n := score_of(spellings[key]))}
    if all(str(key)[0] in "<>≤≥" for key in numbers):  # the ends of a scale of ranges
        numbers = {}
    candidates: list[list[Key]] = [sorted(numbers, key=lambda key: (numbers[key], len(str(key))))]
    candidates += [[key for key in plain if key in uses] for plain in _plain_scales(uses)]
    order = max(candidates, key=lambda keys: sum(uses[key] for key in keys))
    if 2 * sum(uses[key] for key in order) < counts.sum():
        if len(uses) > 1:
            found = listing([f'"{spellings[key]}"' for key in uses])
            advice = (
                f"List them with {option('levels')}, lowest first, and any that mean no rating "
                f"with {option('missing')}."
                if len(uses) <= MOST_LEVELS
                else f"A scale can have {MOST_LEVELS} levels. Check which column holds the ratings."
            )
            if len(uses) <= MOST_LABELS:
                advice += f" If they are labels with no order, give {option('unordered', True)}."
            raise InputError(f"{source}: the order of the ratings {found} is not known.\n{advice}")
        order = list(uses)
    return {key: as_text(key) if isinstance(key, float) else spellings[key] for key in order}


def unordered_scale(source: str, labels: Scale) -> Scale:
    """Labels in one fixed order, so that the user's or the file's cannot change a result."""
    if len(labels) > MOST_LABELS:
        raise InputError(
            f"{source} has {len(labels):,} different labels, and the limit is {MOST_LABELS}. Check "
            "which column holds the ratings, or merge the rarest labels."
        )
    return sorted_scale(labels)


def sorted_scale(spellings: Scale) -> Scale:
    """Numbers by size, each in its plain spelling, and then the rest by the alphabet."""
    keys = sorted(spellings, key=numbers_first)
    return {key: as_text(key) if isinstance(key, float) else spellings[key] for key in keys}


def numbers_first(key: Key) -> tuple[bool, Key]:
    """The sort key of `sorted_scale`."""
    return isinstance(key, str), key


def is_continuous(values: Collection[float], ratings: int) -> bool:
    """Whether these distinct numbers are too many for a scale, or too fine for so few ratings."""
    fractions = sum(not value.is_integer() for value in values)
    return len(values) > MOST_LEVELS or fractions > max(10, ratings / 3)


def folded(label: str) -> str:
    """A label in lower case and without its accents."""
    return "".join(c for c in normalize("NFKD", label.casefold()) if not combining(c))


_SORT_KEYS: tuple[Callable[[str], Any], ...] = (
    str,  # the C locale
    str.casefold,  # and Nordic ones, whose accented letters come last
    folded,
    lambda label: [_SIGNS.find(c) if c in _SIGNS else 100 + ord(c) for c in folded(label)],
    lambda label: [c for c in folded(label) if c.isalnum()],  # older locales pass over signs
    lambda label: label.encode("gb18030", "replace"),  # Chinese, by sound
    lambda label: label.encode("cp932", "replace"),  # Japanese
)


def is_alphabetical(labels: Sequence[str]) -> bool:
    return any(list(labels) == sorted(labels, key=key) for key in _SORT_KEYS)
