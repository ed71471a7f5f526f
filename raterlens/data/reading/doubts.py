"""What was read without error, but may not be what the user meant.

Each check is a function from a `Reading` to a `Doubt` or None, with a line in `_CHECKS`. A strong
doubt stops the reading, unless the user says that the file is as typed. Any other is a warning.
"""

import re
from collections.abc import Callable
from difflib import get_close_matches

import numpy as np
import pandas as pd

from raterlens.common.arrays import IntArray
from raterlens.common.notices import InputError, Notice, counted, listing, require_choice
from raterlens.common.options import is_offered, option
from raterlens.data.choices import several
from raterlens.data.codes import Question
from raterlens.data.column_names import USUAL_NAMES, usual_columns, words
from raterlens.data.concordance import panels, share_agreeing
from raterlens.data.limits import MOST_CONDITIONS
from raterlens.data.reading import rating_doubts
from raterlens.data.reading.labels import normalised
from raterlens.data.reading.rating_doubts import ENOUGH, Doubt, Reading
from raterlens.data.record import ratings_per_subject
from raterlens.data.scale import folded
from raterlens.data.table import key_of

_COUNTS_READINGS = re.compile(
    r"(replicate|rep|repeat|repetition|read|reading|round|trial|run|attempt|session|occasion"
    r"|wiederholung|durchgang|messung|essai|répétition|ensayo|repetición|повтор|重复)( (no|nr|id))?"
)
_A_PART = re.compile(
    f"{USUAL_NAMES['subject']}|lesion|nodule|region|roi|segment|tooth|eye|side|vessel|cell|core|"
    "sentence|läsion|lésion|lesión|lesione"
)
_A_CLUSTER = re.compile(
    r"(\w+ )?(patient|slide|wsi|image|scan|animal|herde?|farm|flock|premises|holding|household"
    r"|family|cluster|betrieb|troupeau|élevage|ferme|granja|rebaño|paciente|стадо|农场|患者)"
    r"( (id|no|nr|number|code|name))?"
)
_REFUSED = re.compile(r"reject(ed)?|abgelehnt|rejetée?|refusée?|rechazad[oa]|отклон\w+|已?拒绝")


def examine(read: Reading) -> tuple[list[Notice], tuple[Question, ...]]:
    """The warnings; and the strong doubts that a model may still settle. Others are raised."""
    accepted = (
        list(_CHECKS) if read.choices.as_typed is True else several(read.choices.as_typed or None)
    )
    for code in accepted:
        require_choice("as_typed", code, list(_CHECKS))
    notices, questions, misread = [], [], False
    for code, check in _CHECKS.items():
        if (misread and code in ("doubtful-order", "lone-level")) or not (doubt := check(read)):
            continue  # a misread scale would explain those two
        strong = doubt.strong and not (misread and code == "reversed-rater")
        misread |= code in ("missing-code", "levels-joined", "reversed-rater", "short-scale")
        message = f"{read.table.source}: {doubt.cause}"
        if code not in accepted:
            message = f"{message} {doubt.remedy}".strip()
        notices.append(Notice(code, message))
        if strong and code not in accepted:
            message += f" If it is as typed, give {option('as_typed', [*accepted, code])}."
            if doubt.settled_by is None:
                raise InputError(message)
            questions.append(Question(message, doubt.settled_by))
    return notices, tuple(questions)


def _refused_work(read: Reading) -> Doubt | None:
    table, chosen = read.table, {str(name).casefold() for name in read.choices.where or ()}
    for i in read.spare if read.layout.rater is not None else ():
        name, cells = table.names[i], table.cells[read.rows, i]
        if name.casefold() in chosen or not re.search(r"(?i)stat|tainted|estado|статус|状态", name):
            continue
        mark = re.compile("true") if name == "_tainted" else _REFUSED
        kept = [text for text in pd.unique(cells) if not mark.fullmatch(text.casefold())]
        refused = ~np.isin(cells, kept)
        of_subjects = not np.intersect1d(read.subject[refused], read.subject[~refused]).size
        if kept and refused.any() and (table.roles or not of_subjects):
            return Doubt(
                f'column "{name}" marks {counted(int(refused.sum()), "answer")} as rejected.',
                f"To leave them out, give {option('where', {name: kept})}.",
                strong=True,
            )
    return None


def _misspelt_rater(read: Reading) -> Doubt | None:
    """A rater with a few ratings, which fill the gaps of a busy one with nearly the same name."""
    sizes = np.bincount(read.rater, minlength=len(read.raters))
    if read.layout.rater is None or read.choices.exact_labels or len(sizes) > 1000:
        return None
    plain = [re.sub(r"[\W_]", "", folded(name)) for name in read.raters]
    for j in np.flatnonzero(4 * sizes <= sizes.max()).tolist():
        busy = {plain[k]: k for k in np.flatnonzero(sizes >= 4 * max(sizes[j], 1)).tolist()}
        near = get_close_matches(plain[j], busy, cutoff=0.75) if len(sizes) <= ENOUGH else []
        near = [name for name in near if re.findall(r"\d+", name) == re.findall(r"\d+", plain[j])]
        if len(near := [plain[j]] if plain[j] in busy else near) == 1:
            name, usual = read.raters[j], read.raters[k := busy[near[0]]]
            if not np.intersect1d(*(read.subject[read.rater == x] for x in (j, k))).size:
                return Doubt(
                    f'"{name}" gave only {counted(sizes[j], "rating")}, where "{usual}" gave none.',
                    f"If they are one rater, give {option('same_rater', {name: usual})}.",
                    strong=True,
                )
    return None


def _combined(first: IntArray, second: IntArray) -> IntArray:
    return pd.factorize(first * (second.max(initial=0) + 1) + second)[0]


def _visits(read: Reading) -> IntArray:
    """By rating, a number for its subject, its rater and what the user named for a model."""
    visit = _combined(read.subject, read.rater)
    for column in read.modelled:
        visit = _combined(visit, read.codes(column))
    return visit


def _pooling(read: Reading) -> list[int]:
    """The unused columns that explain why a rater has several ratings of one subject."""
    finer, explaining = _visits(read), list[int]()
    if not (repeats := len(finer) - finer.max() - 1):
        return []
    columns = {i: read.codes(i) for i in read.spare if read.table.names[i]}
    for i, codes in list(columns.items()):  # a time has many values, and differs by rater
        parts = _combined(read.subject, codes)
        if (
            codes.max() >= MOST_CONDITIONS
            and _combined(parts, read.rater).max() < 1.5 * parts.max()
        ):
            del columns[i]
    while columns and finer.max() + 1 < len(finer):
        splits = {i: _combined(finer, codes) for i, codes in columns.items()}
        best = max(splits, key=lambda i: splits[i].max())
        if splits[best].max() - finer.max() < (len(finer) - finer.max() - 1) / 10:
            break
        explaining, finer = [*explaining, best], splits[best]
        del columns[best]
    named = [
        i
        for i in explaining
        if not _COUNTS_READINGS.fullmatch(" ".join(words(read.table.names[i])))
    ]
    return sorted(named) if 2 * (len(finer) - finer.max() - 1) <= repeats else []


def _pooled_conditions(read: Reading) -> Doubt | None:
    if read.layout.subject is None or not (columns := _pooling(read)):
        return None
    table, remedies = read.table, []
    values = {table.names[i]: pd.unique(table.cells[read.rows, i]).tolist() for i in columns}
    parts = [
        name
        for name, own in values.items()
        if len(own) > MOST_CONDITIONS or any(map(_A_PART.fullmatch, words(name)))
    ]
    if parts:
        ids = [*table.names[read.layout.subject].split(" / "), *parts]
        remedies.append(f'If "{parts[0]}" tells subjects apart, give {option("subject", ids)}.')
    for name in (name for name in values if name not in parts):
        has_flag = is_offered("condition")
        each = f"give {option('condition', name)} for each one's figures, or " * has_flag
        remedies.append(
            f'If "{name}" holds conditions of reading ({listing(values[name])}), {each}choose one, '
            f"as with {option('where', {name: values[name][0]})}."
        )
    return Doubt(
        f"rows that differ in {listing([f'"{name}"' for name in values])} would be pooled as "
        "repeated readings.",
        " ".join(remedies),
        strong=len(read.rows) - _visits(read).max() > max(2, len(read.rows) / 20),
        settled_by=tuple(values),
    )


def _repeats(read: Reading) -> Doubt | None:
    again = np.flatnonzero(pd.Index(visit := _visits(read)).duplicated())
    if not len(again) or read.layout.subject is None or _pooling(read):
        return None
    first, second = read.table.rows[read.rows[[np.argmax(visit == visit[again[0]]), again[0]]]]
    cause = (
        f"repeats of the same subject and rater ({len(again):,}) count as repeated readings. The "
        f"first is in rows {first} and {second}."
    )
    if not (copies := int(read.table.keep(read.rows).repeated().sum())):
        return Doubt(cause)
    # Real second readings sometimes differ, if less often than two raters do.
    chance = ((1 + share_agreeing(read.ratings).mean()) / 2) ** copies
    return Doubt(
        f"{cause} Of them, {copies:,} are exact copies of an earlier row.",
        f"If those were pasted twice, give {option('drop_duplicates', True)}.",
        strong=copies == len(again) and chance < 0.05,
        # A lone rater may be a program that repeats itself, which the models allow for.
        settled_by=() if len(set(read.rater[again])) == 1 else None,
    )


def _similar_labels(read: Reading) -> Doubt | None:
    own_ids = read.layout.subject is not None and read.layout.count is None
    for role in ("rater", "subject")[: 0 if read.choices.exact_labels else 1 + own_ids]:
        labels = getattr(read.ratings, f"{role}s")
        keys = pd.Index([normalised(label).lstrip("0") for label in labels])
        if len(alike := np.flatnonzero(keys.duplicated(keep=False))):
            shown = listing([f'"{labels[i]}"' for i in alike[np.argsort(keys[alike])]], 6)
            cause = f"{shown} look alike, and are taken as different {role}s."
            return Doubt(cause, "If some are the same, write them the same way.")
    return None


def _ratings_as_header(read: Reading) -> Doubt | None:
    names = [key_of(name) for name in read.ratings.raters]
    numbered = names in ([*range(len(names))], [*range(1, len(names) + 1)])
    if (
        read.layout.rater is not None
        or numbered
        or set(names) - {*map(key_of, read.ratings.levels)}
    ):
        return None
    return Doubt(
        f"the raters' names ({listing(read.ratings.raters)}) are all levels of the scale.",
        f"If the first row holds ratings, give {option('header_row', 0)}.",
    )


def _unused_counts(read: Reading) -> Doubt | None:
    found = [i for i in usual_columns(read.table, "count") if i in read.spare]
    if read.layout.rater is None or not found:
        return None
    cause = f"{read.table.column(found[0])} is not used, so each row counts once."
    return Doubt(cause, "Counts can be read only with a column per rater.")


def _unused_cluster(read: Reading) -> Doubt | None:
    rated = len(np.unique(read.subject))
    for i in () if read.ratings.codes.cluster or read.layout.count is not None else read.spare:
        if _A_CLUSTER.fullmatch(" ".join(words(name := read.table.names[i]))):
            groups, complete = read.codes(i), read.table.cells[read.rows, i].all()
            if (
                complete
                and _combined(read.subject, groups).max() + 1 == rated > groups.max() + 1 > 1
            ):
                return Doubt(
                    f'the {rated:,} subjects are taken as independent, but column "{name}" puts '
                    f"them in {groups.max() + 1:,} groups.",
                    "If those of a group are alike, intervals are too narrow: give "
                    f"{option('cluster', name)}.",
                )
    return None


def _unrated(read: Reading) -> Doubt | None:
    unrated = np.array(read.ratings.subjects, object)[ratings_per_subject(read.ratings) == 0]
    cause = f"there is no rating of {counted(len(unrated), 'subject')} ({listing([*unrated], 5)})."
    return Doubt(cause, "They are kept, and change no rater's accuracy.") if len(unrated) else None


def _lone_ratings(read: Reading) -> Doubt | None:
    sizes = np.bincount(read.ratings.codes.rater)
    lone = [read.ratings.raters[j] for j in np.flatnonzero(sizes == 1)]
    if not lone or sizes.max() < ENOUGH or read.ratings.codes.anonymous:
        return None
    return Doubt(
        f"{counted(len(lone), 'rater')} ({listing(lone, 5)}) gave only one rating.",
        "Check the spelling; such a rater's accuracy comes from the others and the priors.",
    )


def _disconnected(read: Reading) -> Doubt | None:
    group, names = panels(read.ratings)[0], np.array(read.ratings.raters, object)
    if len(groups := np.unique(group)) == 1:
        return None
    largest = sorted(groups[:50], key=lambda g: -np.count_nonzero(group == g))
    shown = "; ".join(listing([*names[group == g]], 5) for g in largest[:4])
    return Doubt(
        f"the raters fall into {len(groups):,} groups that share no subject ({shown}).",
        "Raters of different groups can be compared only if their subjects are alike, and the "
        "ratings cannot check that.",
    )


# By the code of its warning. Those that would explain the later ones come first.
_CHECKS: dict[str, Callable[[Reading], Doubt | None]] = {
    "refused-work": _refused_work,
    "doubtful-rater": rating_doubts.no_rater,
    "misspelt-rater": _misspelt_rater,
    "missing-code": rating_doubts.stray_numbers,
    "levels-joined": rating_doubts.joined_codes,
    "short-scale": rating_doubts.short_scale,
    "mixed-conditions": _pooled_conditions,
    "repeated-readings": _repeats,
    "reversed-rater": rating_doubts.backwards,
    "doubtful-order": rating_doubts.contradicted_order,
    "scale-gaps": rating_doubts.gaps,
    "lone-level": rating_doubts.lone_level,
    "missing-label": rating_doubts.missing_label,
    "similar-labels": _similar_labels,
    "doubtful-header": _ratings_as_header,
    "counts-unused": _unused_counts,
    "unused-cluster": _unused_cluster,
    "unrated-subjects": _unrated,
    "lone-rating": _lone_ratings,
    "disconnected-raters": _disconnected,
}
