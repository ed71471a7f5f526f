"""The answers in plain sentences, and what limits trust in them."""

import numpy as np

from raterlens.data.notices import counted, listing
from raterlens.inference.result import Fit
from raterlens.report.evidence import Evidence, mean_over_raters
from raterlens.report.wording import (
    DEPENDENCES,
    first_sentence,
    own_warnings,
    share_in_class_one,
    with_interval,
)

SURE = 0.8  # a subject whose likeliest class is less probable than this is in doubt

_HEADLINE_CHECKS = ("correlation", "agreement", "level_use", "total_score", "unanimous", "raters")


def findings(evidence: Evidence) -> list[str]:
    roc = evidence.of_kind("roc")
    sentences = [_of_roc(evidence, name, fit) for name, fit in roc.items()]
    sentences += preference(evidence, list(roc), "ROC ")
    writers = {"experts": _of_experts, "staging": _of_staging, "agreement": _of_agreement}
    for kind, write in writers.items():
        fits = evidence.of_kind(kind)
        sentences += [write(evidence, name, fit) for name, fit in fits.items()]
        sentences += preference(evidence, list(fits), f"{kind} ")
    return sentences


def limits(evidence: Evidence) -> list[str]:
    """In full for the main model, and in brief for the best of each other kind."""
    sentences = [notice.message for notice in evidence.ratings.warnings]
    sentences += _across_kinds(evidence) + _independence_untested(evidence)
    for place, (name, fit) in enumerate(evidence.leaders().items()):
        points = [first_sentence(n.message) if place else n.message for n in own_warnings(fit)]
        points += _failed_checks(evidence, name) + _leaning_on_priors(evidence, name)
        points = [" ".join(points)] if place and points else points
        sentences += [f"Under {name}: {point}" for point in points]
    said = {"pareto-k"}  # below, for all models at once
    if all(fit._converged or name in evidence.leaders() for name, fit in evidence.fits.items()):
        said.add("not-converged")
    sentences += [notice.message for notice in evidence.notices if notice.code not in said]
    if (high := evidence.comparison.table["high_pareto_k"].max()) > 0:
        sentences.append(
            f"LOO's approximation is unreliable for up to {counted(int(high), 'subject')} a model, "
            "which can flatter that model's rank."
        )
    if any(fit._bound.uses_truth for fit in evidence.fits.values()):
        sentences.append(
            "The known truth is taken to be free of error, and the choice of whom to verify to "
            "depend on the ratings at most. Each interval takes its own model as true."
        )
    elif any("class" in fit._bound.coords for fit in evidence.fits.values()):
        sentences.append(
            "The classes are whatever best explains the ratings, and need not be the condition "
            "that you have in mind. Each interval takes its own model as true."
        )
    return sentences


def _of_roc(evidence: Evidence, name: str, fit: Fit) -> str:
    def mean(quantity: str) -> str:
        return evidence.texts(fit, mean_over_raters(fit._bound.quantities[quantity]))[0]

    auc = evidence.summary(fit, "auc")["estimate"]
    sentence = (
        f"If {DEPENDENCES[fit.model._options()['dependence']]} ({evidence.title(name)}), the "
        f"raters' AUCs average {mean('auc')}"
    )
    if auc.max() - auc.min() > 0.005:
        sentence += (
            f", from {auc.min():.2f} for {auc.idxmin()} to {auc.max():.2f} for {auc.idxmax()}"
        )
    if len(fit.ratings.levels) == 2:
        sentence += (
            f". Sensitivity averages {mean('sensitivity')} and specificity {mean('specificity')}"
        )
    return f"{sentence}. The prevalence is then {_prevalence(evidence, fit)}."


def _prevalence(evidence: Evidence, fit: Fit) -> str:
    table = share_in_class_one(evidence.summary(fit, "prevalence"))
    where = " in population {}" if len(table) > 1 else ""
    return listing([with_interval(row, 2) + where.format(k) for k, row in table.iterrows()])


def _of_experts(evidence: Evidence, name: str, fit: Fit) -> str:
    sensitivity, specificity = (evidence.texts(fit, q)[0] for q in ("sensitivity", "specificity"))
    return (
        f"Judged with the help of the experts ({evidence.title(name)}), the other raters have "
        f"sensitivity {sensitivity} and specificity {specificity}, and the prevalence is "
        f"{_prevalence(evidence, fit)}."
    )


def _of_staging(evidence: Evidence, name: str, fit: Fit) -> str:
    quantities, classes = fit._bound.quantities, len(fit._bound.coords["class"])
    errors = "independent" if fit.model._options()["subject_effect"] == "none" else "shared"
    opening = f"With {classes} true {'class' if classes == 1 else 'classes'} and {errors} errors"
    opening += f" ({evidence.title(name)})"
    if "correct_classification" in quantities:
        correct = evidence.texts(fit, "correct_classification")[0]
        near = ""
        if "within_one" in quantities:
            near = f", and within one of it with chance {evidence.texts(fit, 'within_one')[0]}"
        return f"{opening}, a rating is the true class with chance {correct}{near}."
    if "prevalence" in quantities:
        overall = "overall_prevalence" if "overall_prevalence" in quantities else "prevalence"
        return f"{opening}, the prevalences are {listing(evidence.texts(fit, overall), 30)}."
    return f"{opening}, there is no accuracy to estimate."


def _of_agreement(evidence: Evidence, name: str, fit: Fit) -> str:
    sentence = (
        f"Two raters drawn from the same population as these ({evidence.title(name)}) agree with "
        f"a model-based kappa of {evidence.texts(fit, 'kappa_m')[0]}, where 0 is chance and 1 is "
        "perfect."
    )
    if len(fit.ratings.levels) > 2:
        sentence += f" With credit for near misses it is {evidence.texts(fit, 'kappa_ma')[0]}."
    if "kappa_m_within" in fit._bound.quantities:
        own = evidence.texts(fit, "kappa_m_within")[0]
        sentence += f" One rater's repeated readings agree with a kappa of {own}."
    return " ".join([sentence, *fit._notes()])


def preference(evidence: Evidence, rivals: list[str], kind: str) -> list[str]:
    rivals = [name for name in rivals if name in evidence.comparison.table.index]
    if len(rivals) < 2:
        return []
    verdict = evidence.comparison._verdict(rivals, f"Among the {len(rivals)} {kind}models")
    if failed := [name for name in rivals if not evidence.fits[name]._converged]:
        verdict += f" But {listing(failed)} did not converge, so this ranking is unsafe."
    return [verdict]


def _across_kinds(evidence: Evidence) -> list[str]:
    """Two classes are an assumption too, which the other kinds of model put to the test."""
    comparison = evidence.comparison
    ranked = {k: fit for k, fit in evidence.leaders().items() if k in comparison.table.index}
    roc = next((name for name, fit in ranked.items() if fit.model._name == "roc"), None)
    sentences = []
    for name, fit in ranked.items() if roc else ():
        classes = len(fit._bound.coords.get("class", "1"))
        gap = comparison.difference(name, str(roc))
        size = f"by {abs(gap['difference']):.1f}, standard error {gap['difference_se']:.1f}"
        ahead, behind = (gap["distinct"] and sign * gap["difference"] > 0 for sign in (1, -1))
        if classes == 1 and not behind:
            how = "better than" if ahead else "about as well as"
            sentences.append(
                f"A model with no classes at all ({name}) predicts the ratings {how} {roc} "
                f"({'ahead' if gap['difference'] > 0 else 'behind'} {size}). The ratings may "
                "reflect one continuous severity, in which case AUC and prevalence mean little."
            )
        elif classes > 2 and ahead:
            sentences.append(
                f"A model with {classes} classes ({name}) predicts the ratings better than {roc} "
                f"({size}), so two classes are a simplification."
            )
    return sentences


def _independence_untested(evidence: Evidence) -> list[str]:
    kinds = {fit.model._options()["dependence"] for fit in evidence.of_kind("roc").values()}
    if len(kinds) != 1:
        return []
    return [
        f"Only one kind of dependence was fitted ({kinds.pop()}). Another can change the AUCs by "
        "more than any interval shows."
    ]


def _failed_checks(evidence: Evidence, name: str) -> list[str]:
    checks = evidence.checks[name]
    failed = [
        f"{check.replace('_', ' ')} ({len(checks[check].flagged)} of {len(checks[check].table)})"
        for check in _HEADLINE_CHECKS
        if check in checks and len(checks[check].flagged)
    ]
    if not failed:
        return []
    return [
        f"Its simulated studies differ from this one in {counted(len(failed), 'check')}: "
        f"{listing(failed)}."
    ]


def _leaning_on_priors(evidence: Evidence, name: str) -> list[str]:
    checks = evidence.checks[name]
    if "priors" not in checks:
        return []
    table, headline = checks["priors"].flagged, evidence.fits[name]._bound.headline
    moves = table["shift"].abs().groupby("quantity", sort=False).max()
    driven = table.index[table["driven_by"] == "prior"].unique("quantity")
    shown = [
        f"{quantity} by up to {move:.2f}"
        for quantity, move in moves.items()
        if move > headline.get(quantity, np.inf) / 5
    ]
    sentences = [f"Counted twice, the priors would move {listing(shown)}."] if shown else []
    if driven := [quantity for quantity in driven if headline.get(quantity, np.inf) < np.inf]:
        sentences.append(f"The priors count for more than the ratings in {listing(driven)}.")
    return [" ".join(sentences)] if sentences else []
