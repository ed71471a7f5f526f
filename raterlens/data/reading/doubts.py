"""What was read without error, but may not be what the user meant."""

import re

import numpy as np
import pandas as pd

from raterlens.common.notices import Notice, counted, listing
from raterlens.common.options import option
from raterlens.data.column_names import names_no_rater, usual_columns, words
from raterlens.data.reading import design_doubts
from raterlens.data.reading.labels import normalised
from raterlens.data.reading.layouts import Layout
from raterlens.data.record import RatingsRecord
from raterlens.data.table import Table, key_of

_A_CLUSTER = re.compile(
    "patient|slide|wsi|image|scan|animal|herd|farm|flock|household|family|cluster"
)


def reading_notices(
    table: Table, layout: Layout, ratings: RatingsRecord, spare: list[int], exact_labels: bool
) -> list[Notice]:
    """The warnings on how a table was read.

    `spare` lists the columns that have no use yet.
    """
    notices = design_doubts.design_notices(table.source, ratings)
    notices += _column_notices(table, layout, ratings, spare)
    notices += _cluster_notices(table, ratings)
    return notices + ([] if exact_labels else _label_notices(table, layout, ratings))


def _column_notices(
    table: Table, layout: Layout, ratings: RatingsRecord, spare: list[int]
) -> list[Notice]:
    notices = []
    if odd := [name for name in ratings.raters if names_no_rater(name)]:
        remedy = "remove it" if layout.rater is not None else f"give {option('ignore', odd)}"
        message = (
            f"{table.source}: {listing([f'"{name}"' for name in odd])} is taken as a rater. If it "
            f"is worked out from the other ratings, or describes the subject, {remedy}: it would "
            f"distort every estimate. If it is the truth, give {option('truth', odd[0])}."
        )
        notices.append(Notice("doubtful-rater", message))
    names = [key_of(name) for name in ratings.raters]
    if layout.rater is None and set(names) <= set(map(key_of, ratings.levels)):
        numbered = names == [float(j + 1) for j in range(len(names))]
        if not numbered and names != [float(j) for j in range(len(names))]:
            message = (
                f"{table.source}: the raters' names ({listing(ratings.raters)}) are all levels of "
                f"the scale. If the first row holds ratings, give {option('header_row', 0)}."
            )
            notices.append(Notice("doubtful-header", message))
    for column in (
        set(usual_columns(table, "count")) & set(spare) if layout.rater is not None else ()
    ):
        message = (
            f"{table.source}: {table.column(column)} is not used, so each row counts once. "
            "Counts can be read only with a column per rater."
        )
        notices.append(Notice("counts-unused", message))
    return notices


def _cluster_notices(table: Table, ratings: RatingsRecord) -> list[Notice]:
    """Say that subjects were taken as independent, where an unused column seems to group them."""
    if ratings.codes.cluster:
        return []
    subject = ratings.codes.subject
    for covariate in ratings.codes.covariates:
        if not any(map(_A_CLUSTER.fullmatch, words(covariate.name))):
            continue
        groups, labels = pd.factorize(covariate.texts)
        rated = len(np.unique(subject))
        nested = len(np.unique(subject * len(labels) + groups)) == rated
        if nested and 1 < len(labels) < rated:
            message = (
                f"{table.source}: the {rated:,} subjects are taken as independent, but column "
                f'"{covariate.name}" puts them in {len(labels):,} groups. If those of a group are '
                f"alike, intervals are too narrow: give {option('cluster', covariate.name)}."
            )
            return [Notice("unused-cluster", message)]
    return []


def _label_notices(table: Table, layout: Layout, ratings: RatingsRecord) -> list[Notice]:
    notices = []
    for role, labels in (("rater", ratings.raters), ("subject", ratings.subjects)):
        if role == "subject" and (layout.subject is None or layout.count is not None):
            continue
        keys = pd.Index([normalised(label).lstrip("0") for label in labels])
        if len(alike := np.flatnonzero(keys.duplicated(keep=False))):
            alike = alike[np.argsort(keys[alike], kind="stable")]
            message = (
                f"{table.source}: {listing([f'"{labels[i]}"' for i in alike], 6)} look alike, and "
                f"are taken as {counted(len(alike), f'different {role}')}. If some are the same, "
                "write them the same way."
            )
            notices.append(Notice("similar-labels", message))
    return notices
