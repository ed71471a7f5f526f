"""The classical measures under each condition of reading."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from raterlens.common.notices import InputError, listing
from raterlens.common.options import option
from raterlens.data.limits import MOST_CONDITIONS
from raterlens.data.ratings import Ratings, settled
from raterlens.data.rearranging import select_ratings, with_raters
from raterlens.data.scale import sorted_scale
from raterlens.data.table import each_text, key_of


def by_condition(
    measure: Callable[[Ratings], pd.DataFrame], ratings: Ratings, column: str
) -> pd.DataFrame:
    """A table for the ratings under each value of a column, joined under the key `condition`."""
    ratings, asked = settled(ratings, [column]), option("condition")
    found = [own for own in ratings.codes.covariates if own.name.casefold() == column.casefold()]
    if not found:
        others = listing(ratings.covariates) or "none"
        raise InputError(f'{asked} names "{column}", but the other columns are {others}.')
    keys = each_text(found[0].texts, key_of)
    labels = sorted_scale({key_of(text): text for text in pd.unique(found[0].texts)[::-1]})
    if "" in labels or len(labels) > MOST_CONDITIONS:
        raise InputError(
            f"{asked} needs a column with no gaps, and {MOST_CONDITIONS} values at most."
        )
    parts = {
        label: select_ratings(ratings, np.flatnonzero(keys == key)) for key, label in labels.items()
    }
    tables = {
        name: measure(with_raters(own, np.unique(own.codes.rater))) for name, own in parts.items()
    }
    return pd.concat(tables, names=["condition"])
