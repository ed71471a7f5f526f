"""Find the pairs of raters who err together, by what each adds to the likelihood.

Residual correlations mislead here: the classes of a wrong model follow the dependent pair, and
leave the misfit elsewhere. So each pair is fitted, by maximum likelihood.
"""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from raterlens.common.arrays import rank_rows
from raterlens.common.notices import Notice, listing
from raterlens.common.options import option
from raterlens.data.ratings import Ratings
from raterlens.data.rearranging import with_codes
from raterlens.inference.cautions import highest_likelihood
from raterlens.models.core.functions import MOST_SEARCHED
from raterlens.models.core.model import Model, bind, options_of, with_each_pair, without_priors

_LEVEL = 0.05
_AS_GOOD = 1.0  # in the log-likelihood


def with_supported_pairs(model: Model, ratings: Ratings) -> tuple[Model, list[Notice]]:
    """The model with every pair that the ratings support, and a warning that names them.

    Where the ratings cannot tell which of two pairs it is, both are taken if they can be.
    """
    added = []
    while searches_for_pairs(model, ratings) and _may_gain(model, ratings):
        table = pair_gains(model, ratings)
        if not table["suggested"].any():
            break
        for pair in table.query("suggested").index:
            if richer := with_each_pair(model, ratings).get(pair):
                model = richer
                added.append(" with ".join(pair))
    message = (
        f"The results show errors that go together, for {listing(added)}, and the figures allow "
        f"for that. If you know that they err independently, give {option('independent', True)}."
    )
    return model, [Notice("suggested-pair", message)] if added else []


def searches_for_pairs(model: Model, ratings: Ratings) -> bool:
    """Whether a fit with priors adds pairs to this model. The textbook model stays as it is."""
    options = options_of(model)
    wanted = options.get("allowance", False) and not options.get("independent")
    return wanted and len(ratings.raters) <= MOST_SEARCHED


def pair_gains(model: Model, ratings: Ratings) -> pd.DataFrame:
    """The table of `suggest_pairs`."""
    model = without_priors(model)
    richer, rows = with_each_pair(model, ratings), []
    base, size = highest_likelihood(bind(model, ratings)) if richer else (0.0, 0)
    for pair, other in richer.items():
        best, more = highest_likelihood(bind(other, ratings))
        rows.append((*pair, gain := max(best - base, 0), chdtrc(max(more - size, 1), 2 * gain)))
    table = pd.DataFrame(rows, columns=["rater", "other", "gain", "p_value"])
    table = table.set_index(["rater", "other"]).astype(float)
    table = table.sort_values("gain", ascending=False, kind="stable", key=lambda x: x.round(3))
    near_best = table["gain"] > table["gain"].max() - _AS_GOOD
    return table.assign(suggested=near_best & (table["p_value"] * len(table) < _LEVEL))


def _may_gain(model: Model, ratings: Ratings) -> bool:
    """Whether any pair could gain enough. None can beat the patterns' own frequencies."""
    if not (count := len(with_each_pair(model, ratings))):
        return False
    if ratings.codes.dependence:  # whose weights raise the likelihood past that limit
        return True
    bound = bind(without_priors(model), with_codes(ratings, cluster=None))
    design, pattern_of = bound.design, bound.patterns.pattern_of
    known = np.isinf(design.log_factors).any(axis=1).astype(np.int64)
    kind = rank_rows(design.cells, design.subjects, len(known), design.populations, known)
    limit = np.log(np.bincount(pattern_of)[pattern_of] / np.bincount(kind)[kind]).sum()
    return bool(chdtrc(2, 2 * max(limit - highest_likelihood(bound)[0], 0)) * count < _LEVEL)
