"""What to say of ratings before any model: their design, and the classical measures."""

import pandas as pd

from raterlens.data.describing import design_sentence
from raterlens.data.ratings import Ratings
from raterlens.data.record import size_in_words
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
    counts = ratings.level_counts()
    counts = counts.sum().to_frame("all").T if ratings.codes.anonymous else counts
    rows = ([rater, *row, sum(row)] for rater, *row in counts.itertuples())
    return of_rows(caption, ["Rater", *counts, "Total"], rows)


def description(ratings: Ratings, measures: pd.DataFrame, ci_prob: float) -> list[Block]:
    """All that `raterlens describe` says. `measures` are those of `classical_agreement`."""
    use = [] if ratings.codes.continuous else [level_use("Use of each level", ratings)]
    return [
        introduction(ratings),
        design_sentence(ratings),
        *use,
        classical(ratings, measures, ci_prob),
    ]


def classical(ratings: Ratings, measures: pd.DataFrame, ci_prob: float, under: str = "") -> Table:
    """The classical measures; on two levels, only the unweighted. `under` names a condition."""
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
    shown = measures[~measures.index.isin(redundant)].rename(titles)
    return estimates(
        f"Classical measures for these raters, {which}", shown, digits=3, most=len(shown)
    )


def pair_table(pairs: pd.DataFrame) -> Table:
    """Each pair of raters' agreement, from the table of `pairwise_agreement`."""
    columns = {
        "Subjects": pairs["subjects"].tolist(),
        "Agree": pairs["percent_agreement"].tolist(),
        "Cohen's kappa": pairs.rename(columns={"cohen_kappa": "estimate"}),
    }
    labels = [*map(", ".join, pairs.index)]
    return Table("Each pair of raters", "Pair", labels, [*columns.items()], most=len(pairs))
