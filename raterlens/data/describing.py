"""A study's design in words."""

from raterlens.data.ratings import Ratings


def design_sentence(ratings: Ratings) -> str:
    sizes, repeats = ratings._ratings_per_subject(), ratings._count_repeats()
    each = sizes.min() if sizes.min() == sizes.max() else f"{sizes.min()} to {sizes.max()}"
    missing = len(ratings.subjects) * len(ratings.raters) - (len(ratings) - repeats)
    return (
        f"Ratings of each subject: {each}. Pairs of subject and rater without a rating: "
        f"{missing:,}. Repeated readings: {repeats:,}."
    )
