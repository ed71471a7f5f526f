"""The catalogue of warnings. Each code that a `Notice` can have is here, under its gravity.

`scripts/warning_table.py` makes the manual's table from it.
"""

from enum import StrEnum
from typing import NamedTuple


class Gravity(StrEnum):
    NO_ANSWER = "no answer"  # the computation did not settle
    GRAVE = "grave"  # it overturns the answer
    NARROW = "too narrow"  # the estimates stand, but not their intervals
    CAUTION = "caution"
    NOTE = "note"  # it has no bearing on the estimates


class Kind(NamedTuple):
    gravity: Gravity
    meaning: str
    trust: str = ""  # for the report's first screen: how far to trust the answer
    next_step: str = ""  # likewise: what to do, if not the usual


RUN_LONGER = "Run it again for longer. The warnings under Checks say how."
USE_DEFAULT_METHOD = "Run it again by the default method."
_FEWER_CLASSES = "Run it again with fewer classes."
_INACCURATE = "Little: part of the computation was not accurate."

_NO_ANSWER = {
    "high-rhat": "R-hat is above 1.01.",
    "not-converged": "EM or the optimiser stopped short, here or in a fit that is compared.",
}
# Gravest first.
_GRAVE = {
    "classes-reversed": (
        "The truth or your priors name the classes against the order of their ratings; or, after "
        "`from_trace`, the classes changed places.",
        "Not at all: your priors seem to run against the ratings.",
        "Check that the scale and your priors run the same way.",
    ),
    "prior-conflict": (
        "The ratings contradict a [prior](priors.md#conflict) of yours. Intervals are widened.",
        "Only the ranges, which hold the answers both with your prior and without it.",
        "Find out why they conflict. The warnings under Checks give both figures.",
    ),
    "no-agreement": (
        "The raters as a whole agree little more than by chance.",
        "Not at all: the raters agree little more than by chance.",
        "Check that the file was read rightly, under The data.",
    ),
    "classes-off-scale": (
        "The ROC model's classes [do not follow the ratings](roc-model.md#which-class-is-which).",
        "Very little: the two groups that were found do not follow the ratings.",
    ),
    "few-subjects": (
        "Under 20 subjects were rated.",
        "Very little: there are too few subjects.",
        "Have more subjects rated.",
    ),
    "not-identified": (
        "The design cannot determine the model, so the priors carry the answer.",
        "Very little: a study of this design cannot give the answer, so assumptions do.",
    ),
    "truth-contradicted": (
        "A model with no [second stage](second-stage.md) goes against the verified subjects.",
        "Little: the confirmed results speak against these figures.",
        "Use figures that are counted against the truth, as the warnings under Checks say.",
    ),
    "fixed-value-contradicted": (
        "A likelihood ratio speaks against a value that you fixed. Intervals are widened.",
        "Little: the results speak against a value that you fixed.",
        "Let that value vary, and run it again.",
    ),
    "unbounded-scale": (
        "A scale ran to its limit of 30.",
        "Little: the computation ran to its limit without a best fit.",
        USE_DEFAULT_METHOD,
    ),
    "poor-weights": ("Raters' effects were not integrated well.", _INACCURATE, USE_DEFAULT_METHOD),
    "near-chance": (
        "The naming of stages [flatters weak raters](staging.md#which-class-is-which).",
        "Little: the raters do little better than guessing, and the figures flatter them.",
    ),
    "thin-design": (
        "Some rater's subjects never have three ratings.",
        "Little: too few raters saw each subject to check the assumptions.",
    ),
    "thin-condition": (
        "Under some condition no subject had two readers. One reader alone gives no mean.",
        "Little: under one condition, no reader can be checked against another.",
        "Have more readers read under each condition.",
    ),
    "multiple-modes": (
        "Plausible optima disagree. Intervals reach over those that fit nearly as well.",
        "Little: quite different answers fit these ratings equally well.",
    ),
    "small-class": (
        "One of two classes has too few subjects for steady estimates.",
        "Little: very few subjects fall in one of the two groups.",
    ),
    "empty-class": (
        "A stage has under five subjects: there are [too many](staging.md#too-many-classes).",
        "Little: almost no subject falls in one of the classes.",
        _FEWER_CLASSES,
    ),
    "alike-classes": (
        "Neighbouring stages get nearly the same ratings.",
        "Little: the ratings can hardly tell some classes apart.",
        _FEWER_CLASSES,
    ),
    "quadrature": (
        "A finer rule of integration changes the log-likelihood.",
        _INACCURATE,
        "Follow the advice in the warnings under Checks.",
    ),
    "divergences": (
        "The sampler may have missed part of the posterior; or a trace did not record whether.",
        "Little: the computation had trouble, so the ranges may be too narrow.",
    ),
    "low-ess": (
        "There are under 400 effective draws.",
        "Little: the computation was too short to settle the figures.",
        RUN_LONGER,
    ),
    "agreement-not-accuracy": (
        "Conditions are compared with under 100 subjects verified, and under three in ten.",
        "Only roughly. Without confirmed results, real differences come out too small, and a way "
        "of reading on which readers merely agree more looks more accurate.",
    ),
}
_NARROW = {
    "narrow-intervals": (
        "A simulation used the delta method where it [falls short](fitting.md#intervals); or the "
        "posterior that takes its place did not converge.",
        "The ranges are probably too narrow.",
    ),
}
_CAUTION = {
    # On reading a file.
    "summary-skipped": "A row of totals or means was left out.",
    "raters-in-rows": "The table was read with a row for each rater.",
    "labels-joined": "Spellings of an id, or of a covariate's category, were taken as one.",
    "similar-labels": "Labels that are nearly alike were kept apart.",
    "levels-joined": "Spellings of a rating were taken as one level.",
    "thousands-mark": "A mark in a number may be a decimal point, or part the thousands.",
    "missing-code": "A number such as 99 stands apart from the scale.",
    "missing-label": "A label such as `None` may mean no rating.",
    "order-lost": "A Parquet file did not keep the order of its categories.",
    "misspelt-rater": "A rater with few ratings has nearly another's name.",
    "scale-gaps": "The numbers on the scale are uneven.",
    "doubtful-order": "The ratings contradict the order of the scale.",
    "unusual-order": "The labels' meaning contradicts the order of the scale.",
    "lone-level": "Only one rater gave some level.",
    "short-scale": "A rater kept to two levels of a longer scale.",
    "repeated-readings": "A rater rated a subject more than once.",
    "mixed-conditions": "Another column explains the repeated readings, and they were pooled.",
    "several-questions": "The columns seem to cross raters with questions.",
    "looks-like-counts": "Columns that were read as raters may hold counts.",
    "counts-unused": "A column that seems to hold counts was not used.",
    "doubtful-rater": "A column that was read as a rater may be something else.",
    "doubtful-header": "The row of column names may be a row of ratings.",
    "unused-cluster": "A column such as `patient` [groups the subjects](designs.md#clusters).",
    "unrated-subjects": "Some subjects have no rating. They are kept.",
    "lone-rating": "A rater gave only one rating.",
    "empty-rater": "A rater gave no rating, and was left out.",
    "disconnected-raters": "Groups of raters share no subject.",
    "unmatched-rows": "A second table has labels that the ratings lack.",
    "refused-work": "Answers that are marked as rejected were read.",
    # On the raters and the design.
    "copied-rater": "Raters are [copies or near copies](designs.md#copies), and count as such.",
    "reversed-rater": "A rater rates low where the others rate high.",
    "uninformative-rater": "A rater's ratings are unrelated to the others'.",
    "constant-rater": "A rater always gives one level.",
    "perfect-agreement": "Only the prior keeps the subject variance finite.",
    "few-raters": "Under five raters stand for raters in general.",
    "small-group": "A covariate's group has under three raters.",
    "few-experts": "The [panel](experts.md) has under four experts.",
    "few-seen": "The experts saw under three in ten of the subjects.",
    "few-verified": "Only a few verified subjects identify the model.",
    "similar-populations": "Only populations identify the model, and their prevalences are close.",
    "separation": "On one side of a covariate, nearly all subjects are in one class.",
    "suggested-pair": "Two tests err together. All but the textbook model allow for it.",
    "slope-not-identified": "In place of a slope, only each group's variance can be estimated.",
    "same-by-construction": "The model makes a kappa the same in both of the groups compared.",
    "design-unused": "The agreement model has no use for the truth or the populations.",
    "priors-unused": "This method or model has [no use](priors.md) for a prior that you gave.",
    "unpaired-conditions": "No subject was read under two conditions.",
    "readers-missing-conditions": "Some readers' figures under a condition are only predicted.",
    # On the computation.
    "chains-disagree": "Chains sit in different modes. The message gives each answer.",
    "starts-disagree": "EM ended in different places from different starts.",
    "single-chain": "One chain cannot show other modes.",
    "few-starts": "The search for optima may be incomplete.",
    "few-replicates": "There are under 200 bootstrap replicates.",
    "failed-replicates": "Some bootstrap replicates could not be fitted.",
    "boundary": "An estimate is at the end of its range, so intervals are missing or too narrow.",
    "flat-optimum": "The fit is flat about its optimum, and has no intervals.",
    "no-standard-errors": "The method gives no intervals here, but a bootstrap would.",
    # On comparisons, the report, and simulation studies.
    "pareto-k": "LOO's approximation fails for some subjects. `refit` samples without each.",
    "not-maximum": "AIC and BIC of a `map` fit are taken short of the maximum.",
    "not-ranked": "Unlike the other fits, this one has no draws, or does not use the truth.",
    "candidate-skipped": "The design cannot identify one of the report's usual models.",
    "candidate-failed": "A model could not be fitted or saved. The page has the rest.",
    "check-failed": "A fit could not be checked. The page has the rest.",
    "failed-fits": "Some simulated studies' fits failed, and the figures come from the rest.",
    "few-intervals": "Over a tenth of the simulated studies' fits gave no interval.",
    "poor-coverage": "In a plan, too few of the intervals held the truth.",
    "classes-out-of-order": "The simulated classes are not in the order that fitted ones take.",
}
_NOTE = {
    "title-skipped": "Rows above the column names were left out.",
    "encoding-assumed": "The file is not in Unicode, and its encoding was guessed.",
}
CATALOGUE = {
    **{code: Kind(Gravity.NO_ANSWER, meaning) for code, meaning in _NO_ANSWER.items()},
    **{code: Kind(Gravity.GRAVE, *texts) for code, texts in _GRAVE.items()},
    **{code: Kind(Gravity.NARROW, *texts) for code, texts in _NARROW.items()},
    **{code: Kind(Gravity.CAUTION, meaning) for code, meaning in _CAUTION.items()},
    **{code: Kind(Gravity.NOTE, meaning) for code, meaning in _NOTE.items()},
}


def codes_of(gravity: Gravity) -> list[str]:
    """The codes of this gravity, gravest first."""
    return [code for code, kind in CATALOGUE.items() if kind.gravity == gravity]
