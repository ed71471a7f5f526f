"""What was read without error, but may not be what the user meant."""

import re

import numpy as np
import pandas as pd

from raterlens.data.layouts import Layout, usual_columns
from raterlens.data.notices import Notice, counted, listing
from raterlens.data.ratings import Ratings
from raterlens.data.table import Table

_COUNTS_READINGS = re.compile("replicate|rep|repeat|reading|round")
_NOT_A_RATER = re.compile(
    r"(consensus|majority|final|gold|reference|diagnosis|total|sum|mean|average|median|sex|gender"
    r"|age|group|site)([ _.-].*)?"
)


def reading_notices(table: Table, layout: Layout, ratings: Ratings) -> list[Notice]:
    return _design_notices(table, layout, ratings) + _label_notices(table, layout, ratings)


def _design_notices(table: Table, layout: Layout, ratings: Ratings) -> list[Notice]:
    notices = []
    if unrated := [
        ratings.subjects[i] for i in np.flatnonzero(ratings._ratings_per_subject() == 0)
    ]:
        message = (
            f"{table.source} has no rating of {counted(len(unrated), 'subject')} "
            f"({listing(unrated, 5)}). They are kept, and change no estimate."
        )
        notices.append(Notice("unrated-subjects", message))
    if repeats := ratings._count_repeats():
        names = [table.names[i] for i in layout.unused(table)]
        others = listing(
            [f'"{name}"' for name in names if not _COUNTS_READINGS.fullmatch(name.casefold())]
        )
        message = (
            f"Repeats of the same subject and rater ({repeats:,}) are taken as repeated readings. "
            f"In {table.source}, check that they are not rows pasted twice."
        )
        if others:
            message += f" If a column ({others}) marks other conditions, analyse each"
            message += " on its own or make it a covariate."
        notices.append(Notice("repeated-readings", message))
    return notices


def _label_notices(table: Table, layout: Layout, ratings: Ratings) -> list[Notice]:
    notices = []
    if odd := [f'"{name}"' for name in ratings.raters if _NOT_A_RATER.fullmatch(name.casefold())]:
        message = (
            f"{table.source}: {listing(odd)} is taken as a rater. If it is worked out from the "
            "other ratings, or describes the subject, remove it: it would distort every estimate."
        )
        notices.append(Notice("doubtful-rater", message))
    if layout.rater is None:
        return notices
    for role, labels in (("raters", ratings.raters), ("subjects", ratings.subjects)):
        index = pd.Index(labels)
        if alike := [f'"{name}"' for name in index[index.str.casefold().duplicated(keep=False)]]:
            message = (
                f"{table.source}: {listing(alike, 6)} differ only in letter case, and are taken as "
                f"different {role}."
            )
            notices.append(Notice("similar-labels", message))
    for column in set(usual_columns(table, "count")) & set(layout.unused(table)):
        message = (
            f"{table.source}: {table.column(column)} is not used, so each row counts once. "
            "Counts can be read only with a column per rater."
        )
        notices.append(Notice("counts-unused", message))
    return notices
