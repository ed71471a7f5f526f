"""Columns that cross raters with questions or conditions, such as "R1:bleed" and "R2:shift"."""

import re
from collections import defaultdict
from collections.abc import Iterator
from glob import escape
from itertools import combinations

import numpy as np

from raterlens.common.notices import InputError, Notice, listing
from raterlens.common.options import option
from raterlens.data.column_names import USUAL_NAMES, words
from raterlens.data.reading import likeness
from raterlens.data.table import Table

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
