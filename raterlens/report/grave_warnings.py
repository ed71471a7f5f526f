"""The warnings that overturn a fit's answer, each in a line of plain words."""

from raterlens.report.evidence import TESTS, reports
from raterlens.report.wording import own_warnings
from raterlens.results.fit import Fit

LONGER = "Run it again for longer. The warnings under Checks say how."
DEFAULT_METHOD = "Run it again by the default method."
_FEWER_CLASSES = "Run it again with fewer classes."
# By a warning's code, gravest first: how far to trust the answer, and what to do if not the usual.
# Graver than all of these is classes-reversed, whose words depend on its cause.
_GRAVE = {
    "no-agreement": (
        "Not at all: the raters agree little more than by chance.",
        "Check that the file was read rightly, under The data.",
    ),
    "classes-off-scale": (
        "Very little: the two groups that were found do not follow the ratings.",
        "",
    ),
    "few-subjects": ("Very little: there are too few subjects.", "Have more subjects rated."),
    "not-identified": (
        "Very little: a study of this design cannot give the answer, so assumptions do.",
        "",
    ),
    "truth-contradicted": (
        "Little: the confirmed results speak against these figures.",
        "Use figures that are counted against the truth, as the warnings under Checks say.",
    ),
    "fixed-value-contradicted": (
        "Little: the results speak against a value that you fixed.",
        "Let that value vary, and run it again.",
    ),
    "unbounded-scale": (
        "Little: the computation ran to its limit without a best fit.",
        DEFAULT_METHOD,
    ),
    "poor-weights": ("Little: part of the computation was not accurate.", DEFAULT_METHOD),
    "near-chance": (
        "Little: the raters do little better than guessing, and the figures flatter them.",
        "",
    ),
    "thin-design": ("Little: too few raters saw each subject to check the assumptions.", ""),
    "multiple-modes": ("Little: quite different answers fit these ratings equally well.", ""),
    "small-class": ("Little: very few subjects fall in one of the two groups.", ""),
    "empty-class": ("Little: almost no subject falls in one of the classes.", _FEWER_CLASSES),
    "alike-classes": ("Little: the ratings can hardly tell some classes apart.", _FEWER_CLASSES),
    "quadrature": (
        "Little: part of the computation was not accurate.",
        "Follow the advice in the warnings under Checks.",
    ),
    "divergences": ("Little: the computation had trouble, so the ranges may be too narrow.", ""),
    "low-ess": ("Little: the computation was too short to settle the figures.", LONGER),
    "agreement-not-accuracy": (
        "Only roughly. Without confirmed results, real differences come out too small, and a way "
        "of reading on which readers merely agree more looks more accurate.",
        "",
    ),
}


def gravest_warning(fit: Fit) -> tuple[str, str] | None:
    """How far to trust the fit and what to do next, by its gravest warning. None if it has none.

    The second text is empty where the warning calls for no step of its own.
    """
    codes = {notice.code for notice in own_warnings(fit)}
    if identified_by_priors(fit):
        codes.discard("not-identified")
    if divergences_unrecorded(fit):
        codes.discard("divergences")
    grave = {"classes-reversed": _classes_reversed(fit)} | _GRAVE
    return next((grave[code] for code in grave if code in codes), None)


def identified_by_priors(fit: Fit) -> bool:
    """Whether the user's priors stand in for what a study of tests cannot show."""
    unidentified = any(notice.code == "not-identified" for notice in own_warnings(fit))
    return unidentified and reports(fit, TESTS) and fit.internals.bound.has_stated_priors


def divergences_unrecorded(fit: Fit) -> bool:
    return fit.method == "nuts" and fit.convergence["divergences"] is None


def _classes_reversed(fit: Fit) -> tuple[str, str]:
    """An entry like those of `_GRAVE`, by what named the classes."""
    if fit.internals.bound.uses_truth:
        return (
            "Not at all: the confirmed results seem to run against the ratings.",
            "Check that the scale and the confirmed results run the same way.",
        )
    if fit.internals.extension is not None:
        return (
            "Not at all: the groups changed places during the computation.",
            "Run it again as the warnings under Checks advise.",
        )
    return (
        "Not at all: your priors seem to run against the ratings.",
        "Check that the scale and your priors run the same way.",
    )
