"""A study's design in words."""

from raterlens.common.notices import listing
from raterlens.data.reading.layouts import Layout
from raterlens.data.record import RatingsRecord, ratings_per_subject
from raterlens.data.table import Table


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


def layout_sentence(table: Table, layout: Layout) -> str:
    if table.transposed:
        return f"{table.source} was read as a row per rater and a column per subject."
    if layout.rater is not None:
        how = f"a row per rating, with raters in {table.column(layout.rater)}"
        how += f", ratings in {table.column(layout.ratings[0])}"
    elif layout.count is not None:
        how = f"a row per pattern, with counts in {table.column(layout.count)}"
    else:
        how = (
            "counts of raters, with a column per level"
            if layout.level_counts
            else "a column per rater"
        )
    if layout.count is None:
        numbered = "by their order" if table.row_ids is None else "by the rows' labels"
        where = numbered if layout.subject is None else f"in {table.column(layout.subject)}"
        how += f" and subjects {where}"
    return f"{table.source} was read as {how}."


def trait_sentences(ratings: RatingsRecord) -> list[str]:
    sentences = []
    for name, trait in ratings.codes.traits.items():
        counts = trait.counts()
        parts = listing([f'{n:,} "{k}"' for k, n in zip(trait.labels, counts, strict=True)])
        sentences.append(
            f"The truth is known for {counts.sum():,} of {len(trait.codes):,} subjects: {parts}."
            if name == "truth"
            else f"The subjects come from {len(counts):,} {name}s"
            + ("." if name == "cluster" else f": {parts}.")
        )
    return sentences
