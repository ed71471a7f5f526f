"""Which raters are the experts, and whether their calls can serve as a reference."""

from collections.abc import Sequence

import numpy as np

from raterlens.common.arrays import BoolArray, FloatArray
from raterlens.common.notices import InputError, listing
from raterlens.common.options import option
from raterlens.data.ratings import Ratings
from raterlens.data.rearranging import select_ratings
from raterlens.likelihood.panel import Panel
from raterlens.models.layout.classes import ClassLayout


def find_experts(ratings: Ratings, experts: Sequence[str], rater_effect: str) -> BoolArray:
    """Whether each rater is an expert. Refuses a study that the model cannot take."""
    if len(ratings.levels) != 2:
        raise InputError(
            f"A panel of experts needs binary ratings, not the levels {listing(ratings.levels)}."
        )
    if unknown := [f'"{label}"' for label in experts if label not in ratings.raters]:
        raise InputError(
            f"No rater is called {listing(unknown)}. They are {listing(ratings.raters, 40)}."
        )
    is_expert = np.isin(ratings.raters, experts)
    others = np.count_nonzero(~is_expert)
    if not others:
        raise InputError("Every rater is an expert, so there is nobody to judge against them.")
    if others == 1 and rater_effect not in ("none", "free"):
        raise InputError(
            "Only one rater is not an expert, so raters cannot differ. Use "
            f"{option('rater_effect', 'none')}."
        )
    return is_expert


def expert_panel(study: ClassLayout, experts: Sequence[str], table: FloatArray) -> Panel:
    """The panel whose count of positive calls has the chance `table[class, count]`."""
    ratings, codes = study.ratings, study.ratings.codes
    seats = np.array([experts.index(r) if r in experts else -1 for r in ratings.raters])[
        codes.rater
    ]
    if select_ratings(ratings, np.flatnonzero(seats >= 0)).codes.count_repeats():
        raise InputError(
            "An expert rated a subject more than once, so the count of positive calls is not "
            f"defined. Keep one call of each, or use {option('joint', True)}."
        )
    panel = Panel(table, codes.by_subject(seats))
    calls, positives = panel.counts(
        codes.by_subject(codes.level), study.design.subjects, len(ratings.subjects)
    )
    ruled_out = np.isinf(panel.log_chances[calls, positives])
    if (impossible := np.flatnonzero(ruled_out.all(axis=1))).size:
        i = impossible[0]
        raise InputError(
            f'Subject "{ratings.subjects[i]}" has {positives[i]} positive calls of {calls[i]}, '
            "which the reference rules out in both classes. Check the calls, or give that count "
            f"some chance in {option('reference_table')}."
        )
    if (
        barred := np.flatnonzero((ruled_out | np.isinf(study.design.log_factors)).all(axis=1))
    ).size:
        i = barred[0]
        raise InputError(
            f'The reference rules out the truth of subject "{ratings.subjects[i]}", who is in '
            f"class {study.verified[i]} with {positives[i]} positive calls of {calls[i]}. Check "
            f"both, or give that count some chance in {option('reference_table')}."
        )
    return panel
