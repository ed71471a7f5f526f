"""`classical_agreement`: which measures a study allows, and why any is undefined."""

from functools import partial

import numpy as np
import pandas as pd

from raterlens.common.arrays import FloatArray
from raterlens.common.notices import require_probability
from raterlens.data.concordance import share_agreeing
from raterlens.data.ratings import Ratings, settled
from raterlens.data.table import key_of
from raterlens.diagnostics.classical import differences, icc
from raterlens.diagnostics.classical.conditions import by_condition
from raterlens.diagnostics.classical.differences import on_one_scale
from raterlens.diagnostics.classical.pairs import COHEN, Pairs
from raterlens.diagnostics.classical.votes import (
    ONE_LEVEL,
    UNLIKE,
    UNLIKE_UNITS,
    Figures,
    Pooled,
    Votes,
    interval_alpha,
    step_distances,
    with_off_scale_as_levels,
)

CATEGORY = "category_kappa"
_MOSTLY_THE_SAME = 0.7  # the share of ratings that agree, beyond which errors are far from normal
_USUAL = (
    "percent_agreement",
    *COHEN,
    "fleiss_kappa",
    "krippendorff_alpha",
    "krippendorff_alpha_ordinal",
    "krippendorff_alpha_interval",
    "gwet_ac1",
    "icc",
    icc.WITHIN,
)
_MORE = (
    *(name for name in icc.NAMES if name != "icc"),
    "conger_kappa",
    "brennan_prediger",
    "fleiss_kappa_quadratic",
    "gwet_ac2_linear",
    "gwet_ac2",
)
_OF_SCORES = ("krippendorff_alpha_interval", *icc.NAMES, icc.WITHIN)
_OF_LABELS = (
    "percent_agreement",
    "cohen_kappa",
    "fleiss_kappa",
    "krippendorff_alpha",
    "gwet_ac1",
    "conger_kappa",
    "brennan_prediger",
)
_OF_NAMED_RATERS = (*COHEN, "conger_kappa", "icc", "icc_3_1", "icc_2_k", "icc_3_k")


def classical_agreement(
    ratings: Ratings,
    *,
    all_measures: bool = False,
    ci_prob: float = 0.95,
    condition: str | None = None,
) -> pd.DataFrame:
    """Each measure's `estimate`, `sd`, `lower` and `upper`. An undefined one has a `reason`.

    Cohen's kappas are means over pairs of raters, weighted by the subjects that each pair shares.
    `icc` is ICC(2,1), of single readings; with repeated ones, `icc_within` is that of two by one
    rater. `percent_agreement` is a proportion. Measures that the ratings cannot have
    are left out: for unordered labels, say, those that need an order. Two raters who measure in
    the same units also have Lin's `concordance`, the `mean_difference` of the first less the
    second, and Bland and Altman's 95% `lower_agreement_limit` and `upper_agreement_limit`.

    Args:
        all_measures: add the other five ICCs, Conger's kappa, Brennan and Prediger's, weighted
            forms of Fleiss' kappa and of Gwet's coefficient (`gwet_ac2` is quadratic), and a kappa
            for each level. Two raters on a scale of numbers get the measures of differences too.
        condition: a column of ways of reading. Each then has its own measures.
    """
    require_probability("ci_prob", ci_prob)
    if condition is not None:
        each = partial(classical_agreement, all_measures=all_measures, ci_prob=ci_prob)
        return by_condition(each, ratings, condition)
    ratings = on_one_scale(settled(ratings))
    names = _offered(ratings, all_measures)
    answers = with_off_scale_as_levels(ratings)
    found: dict[str, Figures] = {}
    if ratings.codes.scales:
        reason = UNLIKE if ratings.codes.written is None else UNLIKE_UNITS
    elif not ((votes := Votes(answers, ci_prob)).raters > 1).any():
        reason = "no subject was rated by two raters"
    else:
        reason, pairs = ONE_LEVEL, None
        if not ratings.codes.continuous:
            pairs = Pairs(votes) if "cohen_kappa" in names else None
            found |= _of_labels(answers, votes, pairs, all_measures)
        if ratings.codes.off_scale:
            votes = Votes(ratings, ci_prob)
            pairs = pairs and Pairs(votes)
        if ratings.ordered and (votes.raters > 1).any():
            found |= _of_steps(ratings, votes, pairs, all_measures)
        if (Votes(answers).raters > 1).sum() == 1:
            reason = "one subject is too few"
            found = {name: found[name] for name in found if name == "percent_agreement"}

    if _are_two_measures(ratings) and (all_measures or ratings.codes.continuous):
        for pair in differences.measured_pairs(ratings).values():
            found |= differences.of_differences(pair, ci_prob)
    names += [name for name in found if name.startswith(CATEGORY) or name in differences.NAMES]
    rows = [found.get(name, Figures()) for name in names]
    table = pd.DataFrame(rows, pd.Index(names, name="measure"), dtype=float)
    reasons = pd.Series(reason, table.index)
    if reason == ONE_LEVEL and len(np.unique(ratings.codes.level)) > 1:
        reasons[table.index.isin([*icc.NAMES, icc.WITHIN])] = (
            "there are too few ratings to separate subjects, raters and error"
        )
    return table.assign(reason=reasons.where(table["estimate"].isna()))


def _are_two_measures(ratings: Ratings) -> bool:
    codes = ratings.codes
    if len(ratings.raters) != 2 or codes.scales or codes.anonymous or not ratings.ordered:
        return False
    return len(ratings.levels) > 2 and all(isinstance(key_of(k), float) for k in ratings.levels)


def _offered(ratings: Ratings, all_measures: bool) -> list[str]:
    return [
        name
        for name in (_USUAL + _MORE if all_measures else _USUAL)
        if (ratings.ordered or name in _OF_LABELS)
        and (
            name in _OF_SCORES
            or not (ratings.codes.continuous or ratings.codes.written is not None)
        )
        and not (name in _OF_NAMED_RATERS and ratings.codes.anonymous)
        and (name != icc.WITHIN or ratings.codes.count_repeats())
    ]


def _of_labels(
    ratings: Ratings, votes: Votes, pairs: Pairs | None, more: bool
) -> dict[str, Figures]:
    """The measures that ask only whether two answers are the same."""
    pooled, levels = Pooled(votes), len(ratings.levels)
    unlike = 1 - np.eye(levels)
    found = {
        "percent_agreement": pooled.percent_agreement(unlike),
        "fleiss_kappa": pooled.fleiss(unlike),
        "krippendorff_alpha": pooled.krippendorff(unlike),
        "gwet_ac1": pooled.gwet(unlike),
    } | (pairs.mean_kappas(["cohen_kappa"]) if pairs else {})
    if more:
        found["conger_kappa"] = pooled.conger(unlike)
        found["brennan_prediger"] = pooled.brennan_prediger(unlike)
        for level, own in zip(ratings.levels, np.eye(levels), strict=True):
            found[f"{CATEGORY}[{level}]"] = pooled.fleiss(np.abs(np.subtract.outer(own, own)))
    return found


def _of_steps(
    ratings: Ratings, votes: Votes, pairs: Pairs | None, more: bool
) -> dict[str, Figures]:
    """The measures that ask how far apart. Weights go by steps of the scale, used or not."""
    scores = _scores(ratings.levels)
    alpha = interval_alpha(votes, scores)
    coarse = len(scores) == 2 or share_agreeing(ratings).mean() > _MOSTLY_THE_SAME
    found = icc.intraclass(votes, scores, alpha if coarse else None)
    found["krippendorff_alpha_interval"] = alpha
    if ratings.codes.continuous:
        return found
    pooled, steps = Pooled(votes), step_distances(len(ratings.levels))
    found["krippendorff_alpha_ordinal"] = pooled.krippendorff(pooled.rank_distances())
    if more:
        found["fleiss_kappa_quadratic"] = pooled.fleiss(steps**2)
        found |= {"gwet_ac2_linear": pooled.gwet(steps), "gwet_ac2": pooled.gwet(steps**2)}
    return found | (pairs.mean_kappas(list(COHEN)[1:]) if pairs else {})


def _scores(levels: tuple[str, ...]) -> FloatArray:
    """The levels' own numbers, if they all are numbers and in order; or else their positions."""
    numbers = np.array(
        [key if isinstance(key := key_of(level), float) else np.nan for level in levels]
    )
    steps = np.diff(numbers)
    if (steps > 0).all() or (steps < 0).all():
        return numbers / np.ptp(numbers)
    return np.arange(len(levels), dtype=float)
