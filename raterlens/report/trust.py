"""What limits trust in the findings, in plain sentences."""

import numpy as np

from raterlens.common.notices import affecting_estimates, counted, listing
from raterlens.models.binding.model import description_of
from raterlens.report.evidence import ROC_CURVES, SEVERITY, Evidence, reports
from raterlens.report.wording import CHECKS, first_sentence, in_words, own_warnings
from raterlens.results.fit import has_converged

_MODEL_TAKEN_AS_TRUE = (
    "Each model's intervals assume that the model is right, unless its notes say that they allow "
    "for subjects who mislead several raters."
)
_HEADLINE_CHECKS = (
    "correlation",
    "agreement",
    "level_use",
    "total_score",
    "patterns",
    "unanimous",
    "raters",
)


def limits(evidence: Evidence) -> list[str]:
    """What limits trust: in full for the main model, and in brief for its close rivals."""
    sentences = [notice.message for notice in affecting_estimates(evidence.ratings.warnings)]
    sentences += _doubts_on_two_classes(evidence) + _independence_untested(evidence)
    running = evidence.contenders()
    for place, (name, fit) in enumerate(running.items()):
        points = [first_sentence(n.message) if place else n.message for n in own_warnings(fit)]
        if has_converged(fit):  # or else the checks rest on draws that mean little
            points += _failed_checks(evidence, name) + _leaning_on_priors(evidence, name)
        points = [" ".join(points)] if place and points else points
        sentences += [f"Under {name}: {point}" for point in points]
    said = {"pareto-k"}  # below, for all models at once
    if all(has_converged(fit) or name in running for name, fit in evidence.fits.items()):
        said.add("not-converged")
    sentences += [notice.message for notice in evidence.notices if notice.code not in said]
    if (high := evidence.comparison.table["high_pareto_k"].max()) > 0:
        sentences.append(
            f"LOO's approximation is unreliable for up to {counted(int(high), 'subject')} a model, "
            "which can flatter that model's rank."
        )
    sentences += [
        f"{name} was extended or sampled in PyMC. Its sensitivity to the priors was not checked, "
        "and the other checks are of the ratings alone, not of any data that were added."
        for name, fit in evidence.fits.items()
        if fit.internals.extension is not None
    ]
    if any(fit.internals.bound.uses_truth for fit in evidence.fits.values()):
        basis = (
            "class alone" if evidence.ratings.codes.verified_by == "class" else "ratings at most"
        )
        sentences.append(
            "The known truth is taken to be free of error, and the choice of whom to verify to "
            f"depend on the {basis}. {_MODEL_TAKEN_AS_TRUE}"
        )
    elif any("class" in fit.internals.bound.coords for fit in evidence.fits.values()):
        sentences.append(
            "The classes are whatever best explains the ratings, and need not be the disease "
            "that you have in mind. " + _MODEL_TAKEN_AS_TRUE
        )
    return sentences


def _doubts_on_two_classes(evidence: Evidence) -> list[str]:
    """Say if a model with no classes, or with more than two, predicts as well as the ROC model."""
    comparison = evidence.comparison
    ranked = {k: fit for k, fit in evidence.leaders().items() if k in comparison.table.index}
    # The accuracy model has ROC curves too, and is told from the ROC model by its severity.
    with_curves = [name for name, fit in ranked.items() if reports(fit, ROC_CURVES)]
    roc = next((name for name in with_curves if not reports(ranked[name], SEVERITY)), None)
    if roc is None:
        return []
    sentences = []
    for name, fit in ranked.items():
        classes = len(fit.internals.bound.coords.get("class", ()))
        gap = comparison.difference(name, roc)
        size = f"by {abs(gap['difference']):.1f}, standard error {gap['difference_se']:.1f}"
        ahead, behind = (gap["distinct"] and sign * gap["difference"] > 0 for sign in (1, -1))
        if classes < 2 and not behind:
            how = "better than" if ahead else "about as well as"
            sentences.append(
                f"A model with no classes at all ({evidence.title(name)}) predicts the ratings "
                f"{how} {roc} ({'ahead' if gap['difference'] > 0 else 'behind'} {size}). The "
                "ratings may reflect one continuous severity, in which case AUC and prevalence "
                "mean little."
            )
        elif classes > 2 and ahead:
            sentences.append(
                f"A model with {classes} classes ({evidence.title(name)}) predicts the ratings "
                f"better than {roc} ({size}), so two classes are a simplification."
            )
    return sentences


def _independence_untested(evidence: Evidence) -> list[str]:
    kinds = {description_of(fit.model).dependence for fit in evidence.fits.values()} - {""}
    if len(kinds) != 1:
        return []
    return [
        f"Only one kind of dependence was fitted ({kinds.pop()}). Another can change the AUCs by "
        "more than any interval shows."
    ]


def _failed_checks(evidence: Evidence, name: str) -> list[str]:
    checks = evidence.checks[name]
    failed = [
        f"{CHECKS[check].lower()} ({len(checks[check].flagged)} of {len(checks[check].table)})"
        for check in _HEADLINE_CHECKS
        if check in checks and len(checks[check].flagged)
    ]
    return [f"The checks flag a poor fit to: {listing(failed)}."] if failed else []


def _leaning_on_priors(evidence: Evidence, name: str) -> list[str]:
    checks = evidence.checks[name]
    if "priors" not in checks:
        return []
    table, headline = checks["priors"].flagged, evidence.fits[name].internals.bound.headline
    moves = table["shift"].abs().groupby("quantity", sort=False).max()
    driven = table.index[table["driven_by"] == "prior"].unique("quantity")
    shown = [
        f"{in_words(quantity)} by up to {move:.2f}"
        for quantity, move in moves.items()
        if move > headline.get(quantity, np.inf) / 5
    ]
    sentences = [f"Doubling the priors' weight would move {listing(shown)}."] if shown else []
    if driven := [in_words(q) for q in driven if moves[q] > headline.get(q, np.inf) / 5]:
        sentences.append(f"The priors count for more than the ratings in {listing(driven)}.")
    return [" ".join(sentences)] if sentences else []
