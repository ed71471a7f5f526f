"""Which tests seem to err together, and the models that are worth comparing for that."""

from dataclasses import replace

import pandas as pd

from raterlens.common.notices import InputError
from raterlens.data.ratings import Ratings, require_ratings
from raterlens.data.rearranging import with_codes
from raterlens.inference.identifiability import identifiability_notice
from raterlens.inference.pairing import pair_gains, searches_for_pairs
from raterlens.models.core.functions import MOST_SEARCHED
from raterlens.models.core.model import bind, examined, with_each_pair, without_priors
from raterlens.models.tests.model import DiagnosticTestModel


def suggest_pairs(ratings: Ratings, model: DiagnosticTestModel | None = None) -> pd.DataFrame:
    """For each two tests that `model` leaves unpaired, what pairing them would gain. Best first.

    Columns: `gain` in the log-likelihood, its `p_value`, and `suggested`, which marks the best and
    any nearly as good, if that gain is beyond chance for so many pairs.
    """
    model = model or DiagnosticTestModel()
    if not isinstance(model, DiagnosticTestModel):
        raise InputError(f"Expected a DiagnosticTestModel but got {type(model).__name__}.")
    model = replace(without_priors(model), shared_effect="none", rules=())
    marked = examined(model, require_ratings(ratings)).codes.dependence
    copies = tuple(own for own in marked if own.correlation == 1)  # near ones may be a pair
    return pair_gains(model, with_codes(ratings, dependence=copies))


def rivals(model: DiagnosticTestModel, ratings: Ratings) -> dict[str, DiagnosticTestModel]:
    """Other forms of dependence, by name: none, a suggested pair, and a shared effect."""
    priors = {k: v for k, v in (model.priors or {}).items() if k not in ("covariance", "loading")}
    plain = replace(model, pairs=(), shared_effect="none", priors=priors)
    found, searching = {"tests, independent": plain}, searches_for_pairs(model, ratings)
    if len(ratings.raters) <= MOST_SEARCHED:
        suggested = suggest_pairs(ratings, model).query("suggested").index[:2]
        if searching and (len(suggested) or model.pairs):  # the fit itself takes those pairs
            found["tests, independent"] = replace(plain, independent=True)
        richer = with_each_pair(model if model.shared_effect == "none" else plain, ratings)
        for pair in () if searching and model.shared_effect == "none" else suggested:
            found[f"tests, {' with '.join(pair)}"] = richer[pair]
    shared = replace(plain, shared_effect="by-test")
    if len(ratings.raters) > 3 and not identifiability_notice(bind(shared, ratings)):
        found["tests, shared effect"] = shared
    return {name: other for name, other in found.items() if other != model}


def pair_sentence(table: pd.DataFrame) -> str:
    """What a table of `suggest_pairs` shows."""
    names = [" with ".join(pair) for pair in table.query("suggested").index]
    if not names:
        return (
            "The results suggest no further pair of tests that err together. With few tests they "
            "often cannot, so pair those that work by the same mechanism."
        )
    tie = " The results cannot tell these apart." if len(names) > 1 else ""
    return (
        f"The results suggest that errors go together for {', or '.join(names)}: the "
        f"log-likelihood would rise by {table['gain'].iloc[0]:.1f}, which chance seldom gives."
        f"{tie} If errors do go together, those tests look too accurate here."
    )
