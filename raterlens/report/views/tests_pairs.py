"""Which tests seem to err together, and the models that are worth comparing for that."""

from dataclasses import replace
from itertools import combinations

import pandas as pd
from scipy.special import chdtrc

from raterlens.common.notices import InputError
from raterlens.data.ratings import Ratings, require_ratings
from raterlens.inference.cautions import highest_likelihood
from raterlens.inference.identifiability import identifiability_notice
from raterlens.models.core.model import bind, without_priors
from raterlens.models.tests.model import DiagnosticTestModel

MOST_TESTS = 8  # beyond which the commands do not search, since each pair is a fit

_LEVEL = 0.05
_AS_GOOD = 1.0  # in the log-likelihood


def suggest_pairs(ratings: Ratings, model: DiagnosticTestModel | None = None) -> pd.DataFrame:
    """For each two tests that `model` leaves unpaired, what pairing them would gain. Best first.

    Residual correlations mislead here: the classes of a wrong model follow the dependent pair, and
    leave the misfit elsewhere. So each pair is fitted, by maximum likelihood.

    Columns: `gain` in the log-likelihood, its `p_value`, and `suggested`, which marks the best and
    any nearly as good, if that gain is beyond chance for so many pairs.
    """
    model = model or DiagnosticTestModel()
    if not isinstance(model, DiagnosticTestModel):
        raise InputError(f"Expected a DiagnosticTestModel but got {type(model).__name__}.")
    model = replace(without_priors(model), shared_effect="none", rules=())
    bound = bind(model, require_ratings(ratings))
    paired = {name.casefold() for pair in model.pairs for name in pair[:2]}
    repeated = set(ratings.to_long().iloc[:, :2].loc[lambda rows: rows.duplicated()].iloc[:, 1])
    free = [
        test for test in ratings.raters if test.casefold() not in paired and test not in repeated
    ]
    rows, (base, size) = [], highest_likelihood(bound) if len(free) > 1 else (0.0, 0)
    for pair in combinations(free, 2):
        best, more = highest_likelihood(bind(with_pair(model, pair), ratings))
        rows.append((*pair, gain := max(best - base, 0), chdtrc(max(more - size, 1), 2 * gain)))
    table = pd.DataFrame(rows, columns=["rater", "other", "gain", "p_value"]).set_index(
        ["rater", "other"]
    )
    table = table.astype(float).sort_values("gain", ascending=False, kind="stable")
    near_best = table["gain"] > table["gain"].max() - _AS_GOOD
    return table.assign(suggested=near_best & (table["p_value"] * len(table) < _LEVEL))


def with_pair(model: DiagnosticTestModel, pair: tuple[str, ...]) -> DiagnosticTestModel:
    priors = dict(model.priors or {})
    if priors.get("covariance") == {"fixed": 0}:  # of the pairs so far
        priors["covariance"] = {",".join(own[:2]): {"fixed": 0} for own in model.pairs}
    priors.pop("loading", None)
    return replace(model, pairs=(*model.pairs, pair), shared_effect="none", priors=priors)


def rivals(model: DiagnosticTestModel, ratings: Ratings) -> dict[str, DiagnosticTestModel]:
    """Other forms of dependence, by name: none, a suggested pair, and a shared effect."""
    priors = {k: v for k, v in (model.priors or {}).items() if k not in ("covariance", "loading")}
    plain = replace(model, pairs=(), shared_effect="none", priors=priors)
    found = {"tests, independent": plain}
    if len(ratings.raters) <= MOST_TESTS:
        for pair in suggest_pairs(ratings, model).query("suggested").index[:2]:
            found[f"tests, {' with '.join(pair)}"] = with_pair(model, pair)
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
