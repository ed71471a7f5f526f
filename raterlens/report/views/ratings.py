"""What to say of ratings before any model: their design, and the classical measures."""

import numpy as np
import pandas as pd

from raterlens.common.notices import brief
from raterlens.common.options import option
from raterlens.data.markers import scores_of
from raterlens.data.ratings import Ratings
from raterlens.data.record import RatingsRecord, ratings_per_subject, size_in_words
from raterlens.data.table import key_of
from raterlens.diagnostics.classical.votes import UNLIKE_UNITS
from raterlens.report.blocks import Block, Table, estimates, of_rows

_CLASSICAL = {
    "percent_agreement": "Proportion of pairs that agree",
    "cohen_kappa": "Cohen's kappa, mean of pairs",
    "cohen_kappa_linear": "  with linear weights",
    "cohen_kappa_quadratic": "  with quadratic weights",
    "fleiss_kappa": "Fleiss' kappa",
    "krippendorff_alpha": "Krippendorff's alpha",
    "krippendorff_alpha_ordinal": "  ordinal",
    "krippendorff_alpha_interval": "  interval",
    "gwet_ac1": "Gwet's AC1",
    "icc": "ICC(2,1)",
    "icc_within": "  of two readings by the same rater",
    "icc_1_1": "ICC(1,1), other raters for each subject",
    "icc_3_1": "ICC(3,1), consistency",
    "icc_1_k": "ICC(1,k), of the raters' mean",
    "icc_2_k": "ICC(2,k), of the raters' mean",
    "icc_3_k": "ICC(3,k), of the raters' mean",
    "conger_kappa": "Conger's kappa",
    "brennan_prediger": "Brennan and Prediger's kappa",
    "concordance": "Lin's concordance",
    "mean_difference": "Mean difference, first less second",
    "lower_agreement_limit": "  lower 95% limit of agreement",
    "upper_agreement_limit": "  upper 95% limit of agreement",
    "fleiss_kappa_quadratic": "Fleiss' kappa, quadratic weights",
    "gwet_ac2_linear": "Gwet's AC2, linear weights",
    "gwet_ac2": "Gwet's AC2, quadratic weights",
}
# On two levels these equal the measure under which they are listed.
_SAME_ON_TWO_LEVELS = (
    "cohen_kappa_linear",
    "cohen_kappa_quadratic",
    "krippendorff_alpha_ordinal",
    "krippendorff_alpha_interval",
)


def introduction(ratings: Ratings, rating: str = "rating", rater: str = "rater") -> str:
    return f"{' '.join(ratings.notes)}\n{size_in_words(ratings, rating, rater)}."


def level_use(caption: str, ratings: Ratings) -> Table:
    if ratings.codes.written is not None:
        return _measurements(ratings, ratings.codes.written)
    counts = ratings.level_counts()
    counts = counts.sum().to_frame("all").T if ratings.codes.anonymous else counts
    rows = ([rater, *row, sum(row)] for rater, *row in counts.itertuples())
    return of_rows(caption, ["Rater", *counts, "Total"], rows)


def _measurements(ratings: Ratings, written: np.ndarray) -> Table:
    """Each rater's quartiles, as they were written."""
    rows, codes = [], ratings.codes
    order = np.lexsort((codes.level, scores_of(written), codes.rater))
    for rater, own in zip(
        ratings.raters, np.split(written[order], np.bincount(codes.rater).cumsum()), strict=False
    ):
        quartiles = own[np.linspace(0, len(own) - 1, 5).round().astype(int)]
        keys = (
            f"{key:.5g}" if isinstance(key := key_of(text), float) else text for text in quartiles
        )
        rows.append([rater, len(own), *keys])
    return of_rows(
        "What each rater gave",
        ["Rater", "Ratings", "Lowest", "25%", "Median", "75%", "Highest"],
        rows,
    )


def description(ratings: Ratings, measures: pd.DataFrame, ci_prob: float) -> list[Block]:
    """All that `raterlens describe` says. `measures` are those of `classical_agreement`."""
    return [
        introduction(ratings),
        design_sentence(ratings),
        level_use("Use of each level", ratings),
        *classical(ratings, measures, ci_prob),
    ]


def classical(ratings: Ratings, measures: pd.DataFrame, ci_prob: float) -> list[Block]:
    """A table of the classical measures, or one for each condition."""
    if measures.index.nlevels == 1:
        return [_classical(ratings, measures, ci_prob)]
    names = measures.index.unique("condition")
    return [_classical(ratings, measures.loc[name], ci_prob, name) for name in names]


def _classical(ratings: Ratings, measures: pd.DataFrame, ci_prob: float, under: str = "") -> Block:
    """The classical measures; on two levels, only the unweighted. `under` names a condition."""
    if ratings.codes.written is not None and not ratings.codes.continuous:
        return (
            f"There is no measure of agreement, since {UNLIKE_UNITS}. If all do, however unlike "
            f"their ranges are, give {option('continuous', True)}."
        )
    titles = {
        name: _CLASSICAL.get(name) or f"Kappa of level {name.partition('[')[2][:-1]}"
        for name in measures.index
    }
    redundant = set(_SAME_ON_TWO_LEVELS) if len(ratings.levels) <= 2 else set()
    if "krippendorff_alpha" not in titles:
        titles["krippendorff_alpha_interval"] = "Krippendorff's alpha, interval"
        redundant.discard("krippendorff_alpha_interval")
    clustered = " that allow for the clusters" if ratings.codes.cluster else ""
    which = f'under "{under}"' if under else f"with {100 * ci_prob:g}% intervals{clustered}"
    titles["mean_difference"] = (
        f"Mean difference, {' less '.join(brief(j, 16) for j in ratings.raters[:2])}"
    )
    shown = measures[~measures.index.isin(redundant)].rename(titles)
    return estimates(
        f"Classical measures for these raters, {which}", shown, digits=3, most=len(shown)
    )


def pair_table(pairs: pd.DataFrame) -> Table:
    """Each pair of raters' agreement, from the table of `pairwise_agreement`."""
    if "measure" in pairs.index.names:
        rows = pairs.rename(lambda name: _CLASSICAL[name].strip(), level="measure")
        return estimates("Each pair of raters", rows, digits=3, most=len(rows))
    columns = {
        "Subjects": pairs["subjects"].tolist(),
        "Agree": pairs["percent_agreement"].tolist(),
        "Cohen's kappa": pairs.rename(columns={"cohen_kappa": "estimate"}),
    }
    labels = [*map(", ".join, pairs.index)]
    return Table("Each pair of raters", "Pair", labels, [*columns.items()], most=len(pairs))


def design_sentence(ratings: RatingsRecord) -> str:
    sizes, repeats = ratings_per_subject(ratings), ratings.codes.count_repeats()
    each = sizes.min() if sizes.min() == sizes.max() else f"{sizes.min()} to {sizes.max()}"
    missing = len(ratings.subjects) * len(ratings.raters) - (len(ratings) - repeats)
    if ratings.codes.anonymous:
        return f"Ratings of each subject: {each}."
    return (
        f"Ratings of each subject: {each}. Pairs of subject and rater without a rating: "
        f"{missing:,}. Repeated readings: {repeats:,}."
    )
