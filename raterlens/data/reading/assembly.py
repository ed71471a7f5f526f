"""The steps from a source to `Ratings`, each of which says what it did."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from raterlens.common.arrays import IntArray
from raterlens.common.notices import InputError, Notice, listing
from raterlens.common.options import option
from raterlens.data import limits
from raterlens.data.choices import Choices, Source, several
from raterlens.data.codes import TRAITS, Codes, Covariate, Trait
from raterlens.data.column_names import usual_columns
from raterlens.data.formats.opening import open_table
from raterlens.data.reading import labels, spelling, trimming
from raterlens.data.reading.counts import expand_counts, read_counts
from raterlens.data.reading.doubts import examine
from raterlens.data.reading.layouts import Layout, find_layout, layout_sentence, named_covariates
from raterlens.data.reading.positions import Encoder
from raterlens.data.reading.preparing import prepare
from raterlens.data.reading.rating_doubts import Reading
from raterlens.data.reading.trait_columns import (
    Column,
    aligned,
    open_side_table,
    read_group,
    read_truth,
)
from raterlens.data.rearranging import set_aside_off_scale, take, with_codes, with_raters
from raterlens.data.record import RatingsRecord, trait_sentences
from raterlens.data.table import Key, Table


@dataclass(frozen=True)
class _Identifiers:
    subjects: tuple[str, ...]
    raters: tuple[str, ...]
    subject_of_row: IntArray
    rater_of: IntArray  # broadcasts to (row, column of ratings)
    notices: tuple[Notice, ...] = ()


def assemble(source: Source, choices: Choices) -> RatingsRecord:
    table, choices = prepare(open_table(source, choices), choices)
    by_subject = open_side_table(choices.subject_covariates, "subject")
    own = {  # the traits that are in the main table
        role: table.find(name, option(role))
        for role in TRAITS
        if (name := getattr(choices, role)) is not None
        and (table.has(name) or not (by_subject and by_subject.has(name)))
    }
    table, layout = _lay_out(table, choices, own.values())
    spare = [i for i in layout.unused(table) if i not in own.values()]
    listed = []
    if layout.level_counts:
        listed = [table.names[i] for i in layout.ratings]
        table, places = expand_counts(table, layout.ratings)
        layout = replace(layout, ratings=places)
    table = spelling.with_spellings_settled(table, layout.ratings, choices)
    for i in spare:
        table = spelling.without_thousands_marks(table, [i])
    identifiers = _identify(table, layout, choices)
    counts = None if layout.count is None else read_counts(table, layout.count)
    encoded = Encoder(
        table, layout.ratings, identifiers.raters, identifiers.rater_of, choices, counts, listed
    ).run()
    row, column = np.nonzero(encoded.positions >= 0)
    limits.require_small_study(table.source, len(row), len(identifiers.raters))
    subject = identifiers.subject_of_row[row]
    rater = np.broadcast_to(identifiers.rater_of, encoded.positions.shape)[row, column]

    texts = table.cells[row, np.array(layout.ratings)[column]]
    covariates = _covariates(table, spare, row)
    columns = {
        k: Column(table, i, identifiers.subject_of_row, identifiers.subjects)
        for k, i in own.items()
    }
    tables = [table]
    by_rater = open_side_table(choices.rater_covariates, "rater")
    for role, side, codes in (("subject", by_subject, subject), ("rater", by_rater, rater)):
        if side:
            side, others, found = _join(side, role, table, layout, identifiers, choices)
            found = {k: columns[k].filled_from(v) if k in own else v for k, v in found.items()}
            for i in others:
                side = spelling.without_thousands_marks(side, [i])
            covariates += _covariates(side, others, codes)
            columns, tables = columns | found, [*tables, side]

    traits, joined = _read_traits(columns, choices, encoded.regrouped)
    ratings = RatingsRecord(
        subjects=identifiers.subjects,
        raters=identifiers.raters,
        levels=encoded.levels,
        codes=Codes(
            subject=subject,
            rater=rater,
            level=encoded.positions[row, column],
            covariates=tuple(covariates),
            scales=encoded.scales,
            own_scales=encoded.own_scales,
            unordered=choices.unordered,
            markers=encoded.markers,
            written=texts if any(marker.ranked for marker in encoded.markers) else None,
            continuous=encoded.continuous,
            anonymous=layout.level_counts or table.anonymous,
            from_patterns=counts is not None,
            truth=traits.get("truth"),
            population=traits.get("population"),
            cluster=traits.get("cluster"),
            verified_by=choices.verified_by,
        ),
    )
    if counts is not None:
        limits.require_small_study(table.source, int(counts.sum()) * len(identifiers.raters), 0)
        ratings = take(ratings, np.repeat(np.arange(len(counts)), counts.astype(int)))
    ratings = set_aside_off_scale(ratings, encoded.off_scale)
    ratings, silent = _without_silent_raters(table, ratings)
    _require_information(table, ratings, scoring=bool(choices.known_raters))
    ratings = ratings if choices.known_raters else _with_real_populations(ratings, columns)

    notices = [notice for each in tables for notice in each.notices]
    notices += [*layout.notices, *identifiers.notices, *encoded.notices, *joined, *silent]
    named = named_covariates(table, choices)
    if not choices.known_raters:
        on_scale = encoded.positions[row, column] < len(encoded.levels)
        given = (x[on_scale] for x in (row, subject, rater, texts))
        doubts, questions = examine(
            Reading(table, layout, choices, ratings, spare, named, identifiers.raters, *given)
        )
        ratings, notices = with_codes(ratings, questions=questions), notices + doubts
    notes = [layout_sentence(table, layout), *(note for each in tables for note in each.notes)]
    notes += encoded.notes + trait_sentences(ratings)
    for what, own_columns in (
        ("Kept for the model", [i for i in spare if i in named]),
        ("Not read as ratings", [i for i in spare if i not in named]),
    ):
        if own_columns:
            notes.append(f"{what}: {listing([table.column(i) for i in own_columns])}.")
    return replace(ratings, warnings=tuple(notices), notes=tuple(notes))


def _lay_out(table: Table, choices: Choices, traits: Iterable[int]) -> tuple[Table, Layout]:
    ignored = {table.find(name, option("ignore")) for name in several(choices.ignore)}
    ignored |= set(named_covariates(table, choices))
    filters = {table.find(name, option("where")) for name in choices.where or {}}
    keys = {i for role in ("subject", "rater", "rating") for i in usual_columns(table, role)}
    try:
        layout = find_layout(table, choices, ignored | set(traits) | (filters - keys))
    except InputError:
        _require_sound(table, set(range(len(table.names))) - ignored)  # the likelier cause
        raise
    _require_sound(
        table, {*range(len(table.names))} - {*layout.unused(table)} | filters | set(traits)
    )
    if layout.subject is None and layout.count is None and not (filters or traits):
        table = trimming.with_blank_rows(table)
    if choices.drop_duplicates:
        if layout.subject is None:
            raise InputError(
                f"{option('drop_duplicates', True)} needs the subjects' ids: without them, equal "
                "rows are different subjects who were rated alike."
            )
        table = table.leaving_out(table.repeated(), "that repeated an earlier one exactly")
    if not layout.ratings:
        raise InputError(f"{table.source} has no column of ratings, only {listing(table.names)}.")
    may_be_alone = choices.known_raters or choices.truth is not None
    if layout.rater is None and len(layout.ratings) == 1 and not may_be_alone:
        _refuse_one_rater(table, table.column(layout.ratings[0]))
    return table, layout


def _require_sound(table: Table, columns: set[int]) -> None:
    for name in (table.names[i] for i in sorted(columns)):
        if name in table.faults:
            raise InputError(table.faults[name])


def _identify(table: Table, layout: Layout, choices: Choices) -> _Identifiers:
    if layout.rater is None or layout.subject is None:
        raters = labels.column_labels(table, layout.ratings)
        key = None if layout.count is not None else layout.subject
        within = [] if layout.level_counts else named_covariates(table, choices)
        subject, subjects = labels.row_labels(table, key, within, layout.unused(table))
        return _Identifiers(subjects, raters, subject, np.arange(len(raters)))
    subject, subjects = labels.labels_in(table, layout.subject)
    rater, raters = labels.labels_in(table, layout.rater)
    limits.require_small_study(table.source, 0, len(raters))
    if choices.exact_labels:
        return _Identifiers(subjects, raters, subject, rater[:, None])
    labels.require_ids(table, layout.subject, subjects)
    subject, subjects, first = labels.unify(subject, subjects, rater, "subject", table.source)
    rater, raters, second = labels.unify(rater, raters, subject, "rater", table.source)
    return _Identifiers(subjects, raters, subject, rater[:, None], (*first, *second))


def _join(
    side: Table,
    role: str,
    table: Table,
    layout: Layout,
    identifiers: _Identifiers,
    choices: Choices,
) -> tuple[Table, list[int], dict[str, Column]]:
    """The second table in the labels' order, its columns of covariates, and those of traits."""
    if role == "subject" and layout.count is not None:
        raise InputError(
            f"A table of patterns has no subjects' ids for {option('subject_covariates')}."
        )
    key = getattr(layout, role)
    names = getattr(identifiers, f"{role}s")
    side, key = aligned(side, role, names, "" if key is None else table.names[key])
    traits = {
        trait: side.find(name, option(trait))
        for trait in (TRAITS if role == "subject" else ())
        if (name := getattr(choices, trait)) is not None and side.has(name)
    }
    others = [i for i in range(len(side.names)) if i not in (key, *traits.values())]
    return (
        side,
        others,
        {k: Column(side, i, np.arange(len(names)), names) for k, i in traits.items()},
    )


def _read_traits(
    columns: dict[str, Column], choices: Choices, regrouped: dict[Key, str]
) -> tuple[dict[str, Trait], list[Notice]]:
    traits, notices = {}, []
    for role, column in columns.items():
        if role == "truth":
            traits[role] = read_truth(column, choices, regrouped)
        else:
            traits[role], joined = read_group(column, role, choices.exact_labels)
            notices += joined
    return traits, notices


def _covariates(table: Table, columns: list[int], rows: IntArray) -> list[Covariate]:
    return [
        Covariate(table.names[i], table.cells[rows, i], table.categories.get(i))
        for i in columns
        if table.names[i] and table.names[i] not in table.faults
    ]


def _without_silent_raters(
    table: Table, ratings: RatingsRecord
) -> tuple[RatingsRecord, list[Notice]]:
    active = np.unique(ratings.codes.rater)
    if len(active) == len(ratings.raters):
        return ratings, []
    silent = listing([f'"{name}"' for name in np.delete(ratings.raters, active)])
    message = f"{table.source}: left out rater {silent}, who gave no rating."
    return with_raters(ratings, active), [Notice("empty-rater", message)]


def _with_real_populations(ratings: RatingsRecord, columns: dict[str, Column]) -> RatingsRecord:
    """Drop any population whose patterns all have a count of zero."""
    if not (trait := ratings.codes.population):
        return ratings
    used, codes = np.unique(trait.codes, return_inverse=True)
    if len(used) < 2:
        raise InputError(
            f"{columns['population']} holds one population. Leave out {option('population')}."
        )
    return with_codes(ratings, population=Trait(tuple(trait.labels[k] for k in used), codes))


def _require_information(table: Table, ratings: RatingsRecord, scoring: bool) -> None:
    if not len(ratings):
        raise InputError(f"{table.source} holds no ratings: every one is missing.")
    verified = ratings.codes.truth and ratings.codes.truth.counts().any()
    if len(ratings.raters) == 1 and not (scoring or verified):
        _refuse_one_rater(table, f'"{ratings.raters[0]}"')
    if len(ratings.levels) == 1 and not scoring:
        raise InputError(
            f'{table.source} has only one level: every rating is "{ratings.levels[0]}". '
            f"Ratings must differ. If letter case counts, give {option('exact_labels', True)}."
        )


def _refuse_one_rater(table: Table, name: str) -> None:
    raise InputError(
        f"{table.source} has only one rater, {name}. A rater is judged against others, or "
        f"against the truth. Add raters, or give the truth of some subjects with {option('truth')}."
    )
