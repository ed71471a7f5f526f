"""Signs that the columns of a table are not one for each rater."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from glob import escape
from itertools import combinations

import numpy as np
import pandas as pd

from raterlens.common.notices import InputError, Notice, listing
from raterlens.common.options import option
from raterlens.data.choices import Choices, several
from raterlens.data.column_names import USUAL_NAMES, look_like, names_no_rater, words
from raterlens.data.limits import MOST_LEVELS
from raterlens.data.markers import scores_of
from raterlens.data.reading import likeness
from raterlens.data.scale import MISSING
from raterlens.data.table import Key, Table, as_text, each_text, is_count, key_of

_FEW_LABELS = 6
_LEAST_MEASURED = 20
_LEAST_ALIKE = 3  # so many columns on one scale are raters'
type Groups = dict[str, dict[str, int]]  # by a pattern for the question and by rater, the column

# Where a name can be cut: at a sign, between letters and digits, and before a capital.
_JOINT = re.compile(
    r"(?<=[^\W_])(?=[\W_])|(?<=[\W_])(?=[^\W_])|(?<=\d)(?=\D)|(?<=\D)(?=\d)|(?<=[a-z])(?=[A-Z])"
)
_A_RATER = re.compile(rf"(r|obs|rad|{USUAL_NAMES['rater']}) (\d+|[a-z])|(dr|prof) .+")
_A_CONDITION = re.compile(
    r"glass|microscope|digital|scanner|wsi|film|screen|ct|mri?|before|after|pre|post|"
    r"(un)?(aided|assisted)|(with|without|no) (ai|cad)|(session|round|read|modality) \w"
)
_MOST_COLUMNS = 600


def layout_advice() -> str:
    return (
        f"For a row per rating, give {option('subject')}, {option('rater')} and "
        f"{option('rating')}. For a column per rater, name any column of ids with "
        f"{option('subject')}, of pattern counts with {option('count')}, and of anything else "
        f"with {option('ignore')}; if there is none, give {option('layout', 'wide')}."
    )


def require_raters(table: Table, columns: list[int], choices: Choices, keyed: bool) -> None:
    """Refuse a table in which some column does not look like a rater's.

    `keyed` says that the column of ids or of counts is already known.
    """
    cuts = choices.positive_from if isinstance(choices.positive_from, Mapping) else ()
    named = (
        *(choices.rater_levels or ()),
        *(choices.cutoffs or ()),
        *cuts,
        *several(choices.falling),
    )
    own = {as_text(name).casefold() for name in named}
    shared = [i for i in columns if table.names[i].casefold() not in own]
    skipped = {table.key(value, columns) for value in several(choices.missing)}
    odd = _off_the_scale(table, shared, skipped)
    if choices.unordered:  # a few labels of its own may be a question of its own
        odd = [i for i, own in zip(odd, _values(table, odd), strict=True) if len(own) > _FEW_LABELS]
    if odd:
        advice = _odd_column_advice(table, columns, odd, choices, keyed)
        plainly_wide = keyed and len(columns) - len(odd) >= _LEAST_ALIKE
        raise InputError(
            f"{table.source}: cannot tell what {table.column(odd[0])} is. {advice}"
            + ("" if plainly_wide else f"\n{layout_advice()}")
        )
    if not keyed and not _are_scores(table, columns) and _could_be_keys(table, columns):
        raise InputError(
            f"{table.source}: cannot tell whether {table.column(columns[0])} holds a rater's "
            f"ratings or the subjects' ids.\n{layout_advice()}"
        )


def _odd_column_advice(
    table: Table, columns: list[int], odd: list[int], choices: Choices, keyed: bool
) -> str:
    names = [table.names[i] for i in odd if table.names[i]]
    if _are_counts_of_patterns(table, columns, odd):
        return f"If it counts the subjects with each pattern, give {option('count', names)}."
    if not keyed and (advice := _repeated_ids_advice(table, columns, odd[0])):
        return advice
    found, advice = [text for text in pd.unique(table.cells[:, odd[0]]) if text], ""
    if (name := table.names[odd[0]]) and not keyed and len(found) == len(table.cells):
        advice = f" If it holds the ids, give {option('subject', name)}."
    elif name:
        groups = choices.population is None and 2 * len(found) <= len(table.cells)
        advice = (
            f" To leave out {listing([f'"{each}"' for each in names], 6)}, give "
            + option("ignore", [*several(choices.ignore), *names])
            + (
                f"; for a prevalence in each group, {option('population', name)}."
                if groups
                else "."
            )
        )
    return (
        f"Its values ({listing(found, 5)}) are not like the other raters'.{advice} A rater with "
        f"another scale needs {option('rater_levels')}, and one who gives measurements, "
        f"{option('layout', 'wide')}."
    )


def _repeated_ids_advice(table: Table, columns: list[int], ids: int) -> str:
    """If each of a column's values recurs with every value of another, say what that may mean.

    One further column of few values is then the rating. Several are raters, under some conditions.
    """
    cells = pd.DataFrame(table.cells[:, columns], columns=columns)
    sizes = cells.nunique()
    if 2 * sizes[ids] > len(cells):
        return ""
    crossing = (i for i in sizes.sort_values().index if i != ids and 2 * sizes[i] <= len(cells))
    other = next((i for i in crossing if not cells.duplicated([ids, i]).any()), None)
    rest = [i for i in columns if i not in (ids, other) and sizes[i] <= MOST_LEVELS]
    rest = [i for i in rest if len(cells.drop_duplicates([ids, i])) > sizes[ids]]
    if other is None or not rest:
        return ""
    subject, second, *names = (table.names[i] for i in (ids, other, *rest))
    opening = f'Each of its values has a row for each "{second}". If it holds the subjects\' ids'
    if len(rest) == 1:
        return (
            f"{opening}, give {option('subject', subject)} {option('rater', second)} "
            f"{option('rating', names[0])}."
        )
    return (
        f'{opening}, give {option("subject", subject)}. Then, if "{second}" names the raters, give '
        f"{option('rater', second)} and {option('rating')}; if it names ways of reading, give "
        f"{option('rater_columns', names)}."
    )


def _are_counts_of_patterns(table: Table, columns: list[int], odd: list[int]) -> bool:
    rest = [i for i in columns if i not in odd]
    whole = all(map(is_count, pd.unique(table.cells[:, odd].ravel())))
    patterns = np.prod([len(set(table.cells[:, i])) for i in rest], dtype=float)
    return (
        whole
        and len(rest) > 1
        and not table.repeated(rest).any()
        and len(table.cells) > patterns / 2
    )


def first_holds_ids(table: Table, columns: list[int]) -> bool:
    first = table.cells[:, columns[0]]
    if len(set(first)) < len(first):
        return False
    keys = [key_of(text) for text in first]
    numbers = all(isinstance(key, float) for key in keys)
    if _are_scores(table, columns[1:]):
        return not numbers or (keys == sorted(keys) and all(float(k).is_integer() for k in keys))
    if columns[0] not in _off_the_scale(table, columns, set()):
        return False
    # Numbers in no order, beside rows that never repeat, may be the counts of patterns.
    unordered = numbers and keys != sorted(keys)
    return not unordered or bool(table.repeated(columns[1:]).any())


def _values(table: Table, columns: list[int]) -> list[set[Key]]:
    """Each column's different values. A value label stands for its code."""
    codes = {text: code for i in columns for code, text in table.codes.get(i, {}).items()}
    texts = (pd.unique(table.cells[: likeness.GLANCE, i]) for i in columns)
    return [{codes.get(text, key_of(text)) for text in own} - MISSING for own in texts]


def _are_scores(table: Table, columns: list[int]) -> bool:
    """Whether the columns hold continuous scores, or few rows on a scale with many steps."""
    values = _values(table, columns)
    fine = all(len(own) > 7 and all(isinstance(key, float) for key in own) for own in values)
    return _continuous(values) or (len(values) > 1 and fine and len(set().union(*values)) > 20)


def _continuous(values: list[set[Key]]) -> bool:
    """Whether most columns hold scores too fine for a scale."""
    fine = [
        sum(isinstance(k, float) and (len(own) > MOST_LEVELS or not k.is_integer()) for k in own)
        > 10
        for own in values
    ]
    return 2 * sum(fine) > len(fine) + (len(fine) > 2)


def _off_the_scale(table: Table, columns: list[int], skipped: set[Key]) -> list[int]:
    """Columns whose values are mostly unlike, or far more varied than, the other columns'."""
    values = [own - skipped for own in _values(table, columns)]
    if len(columns) < 2 or _continuous(values):
        return []
    users = Counter(key for own in values for key in own)
    typical = np.quantile([len(own) for own in values if own] or [0], 0.5, method="lower")
    odd = [
        column
        for column, own in zip(columns, values, strict=True)
        if len(own) > max(12, 3 * typical)
        or (
            sum(users[key] == 1 for key in own) > max(2, len(own) / 2)
            and not _scores_alike(table, column, columns, typical)
        )
    ]
    if all(len(own) <= 12 for own in values) and look_like(
        [table.names[i] for i in columns], "rater"
    ):
        return []
    return [column for column in odd if not _is_marker(table, column, columns)]


def _is_marker(table: Table, column: int, columns: list[int]) -> bool:
    """Whether a column holds measurements, in no order, that go with another column's ratings."""
    cells = table.cells[: likeness.GLANCE, [column, *[i for i in columns if i != column][-20:]]]
    scores = pd.DataFrame(scores_of(cells))
    own = scores[0].dropna()
    if names_no_rater(table.names[column]) or 2 * len(own) < (cells[:, 0] != "").sum():
        return False
    if len(own) < _LEAST_MEASURED or own.is_monotonic_increasing:
        return False
    for i in scores.columns[scores.isna().all()]:  # words, of which only two can have a direction
        codes, found = pd.factorize(each_text(cells[:, i], key_of))
        given = np.array([key not in MISSING for key in found])
        scores[i] = np.where(given[codes] & (given.sum() == 2), codes, np.nan)
    correlations = scores.rank().corr(min_periods=_LEAST_MEASURED)[0].iloc[1:]
    return bool((correlations.abs() > max(0.2, 3 / np.sqrt(len(own)))).any())


def _scores_alike(table: Table, column: int, columns: list[int], typical: float) -> bool:
    """Whether a column rises with another. On a fine scale, raters seldom share their values."""
    if typical < min(8, 0.7 * len(table.cells)):
        return False
    values, scores = likeness.as_numbers(
        table, [column, *[i for i in columns if i != column][-20:]]
    )
    if not scores or not np.isfinite(values[:, 0]).any():
        return False
    overlap = np.nanmin(values[:, 0]) < np.nanmax(values[:, 1:]) and np.nanmin(
        values[:, 1:]
    ) < np.nanmax(values[:, 0])
    return bool(overlap and (likeness.pairwise(values, True)[0, 1:] > 0.4).any())


def _could_be_keys(table: Table, columns: list[int]) -> bool:
    """Whether the first column never repeats, or the first two cross as subjects and raters do."""
    cells = pd.DataFrame(table.cells[:, columns[:2]])
    distinct = cells.nunique()
    crossed = len(columns) > 2 and len(cells) > 5 and distinct.prod() == len(cells)
    unique = len(columns) > 1 and len(cells) > 2 and distinct[0] == len(cells)
    return bool(unique or (crossed and not cells.duplicated().any()))


def question_notices(table: Table, columns: list[int], refuse: bool) -> list[Notice]:
    """Refuse or warn of several questions side by side.

    Names alone prove little: expert_1 and novice_1 are two raters. But raters of one question are
    all related, while answers to different questions are far less so.
    """
    if not 4 <= len(columns) <= _MOST_COLUMNS or not (grids := list(_grids(table, columns))):
        return []
    alike = likeness.pairwise(*likeness.as_numbers(table, columns))
    shown = next((groups for groups in grids if _fall_apart(groups, alike, len(table.cells))), None)
    if not (groups := shown or next(filter(_is_plainly_named, grids), None)):
        return []
    message = (
        f"{table.source} seems to hold {len(groups)} questions or conditions side by side: "
        f"{listing([pattern.strip('*:_ .-') for pattern in groups])}. Choose one, as with "
        f"{option('rater_columns', next(iter(groups)))}. To compare conditions of reading, give "
        "each subject a row for each, and a column that names it. If every column is a rater of "
        f"the same thing, give {option('rater_columns', '*')}."
    )
    if shown and refuse:
        raise InputError(message)
    return [Notice("several-questions", message)]


def _grids(table: Table, columns: list[int]) -> Iterator[Groups]:
    """Each way of cutting the names in two that leaves the same raters in several groups."""
    cuts: dict[tuple[bool, int], Groups] = defaultdict(lambda: defaultdict(dict))
    for place, name in enumerate(table.names[i] for i in columns):
        joints = [joint.start() for joint in _JOINT.finditer(name)][:20]
        for depth, at in (*enumerate(joints), *enumerate(joints, -len(joints))):
            cuts[True, depth][f"*{escape(name[at:])}"][name[:at]] = place
            cuts[False, depth][f"{escape(name[:at])}*"][name[at:]] = place
    for found in sorted(cuts.values(), key=lambda groups: -sum(map(len, groups))):
        groups = {pattern: own for pattern, own in found.items() if len(own) > 1}
        covered = sum(map(len, groups.values()))
        raters = {rater for own in groups.values() for rater in own}
        crossed = covered >= 0.75 * len(raters) * len(groups)
        if len(groups) > 1 and covered >= 0.75 * len(columns) and crossed:
            yield groups


def _is_plainly_named(groups: Groups) -> bool:
    """Whether the names alone show it: those of the raters, or those of the conditions."""
    raters = (" ".join(words(rater)) for own in groups.values() for rater in own)
    conditions = (" ".join(words(pattern.strip("*"))) for pattern in groups)
    return all(map(_A_RATER.fullmatch, raters)) or all(map(_A_CONDITION.fullmatch, conditions))


def _fall_apart(groups: Groups, alike: np.ndarray, rows: int) -> bool:
    """Whether most groups are far less like each other than their own members are."""
    members = [list(own.values()) for own in groups.values()][:30]
    alike = np.ma.masked_invalid(np.where(np.eye(len(alike)) > 0, np.nan, alike))
    means = np.array(
        [[np.ma.filled(alike[np.ix_(a, b)].mean(), 0.0) for a in members] for b in members]
    )
    pairs = [
        (np.sqrt(means[a, a] * means[b, b]), means[a, b])
        for a, b in combinations(np.flatnonzero(means.diagonal() > 0.2), 2)
    ]
    apart = [across < 0.6 * own and (own - across) * np.sqrt(rows) > 2 for own, across in pairs]
    return 2 * sum(apart) > len(apart)
