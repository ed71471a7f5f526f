"""The page's first screen: one answer, how far to trust it, and what would help most.

It is for a reader who knows no statistics, and keeps within 150 words.
"""

from dataclasses import dataclass

import numpy as np

from raterlens.common.notices import affecting_estimates, counted
from raterlens.diagnostics.plots.style import brief
from raterlens.models.quantities.quantity import Quantity
from raterlens.report import condition_tables, diagnostic_tests
from raterlens.report.evidence import (
    CONDITIONS,
    LABELS,
    ROC_CURVES,
    TESTS,
    Evidence,
    mean_over_raters,
    reports,
)
from raterlens.report.findings import finding
from raterlens.report.grave_warnings import (
    DEFAULT_METHOD,
    LONGER,
    divergences_unrecorded,
    gravest_warning,
    identified_by_priors,
)
from raterlens.report.second_look import second_look
from raterlens.report.wording import WHAT_AUC_IS, chance, first_sentence, own_warnings, plausibly
from raterlens.results.fit import Fit, has_converged

_VERIFY = (
    "Confirm the true state of {} subjects, by a better test or follow-up. The command "
    '"raterlens verify" picks them.'
)
# These leave the estimates standing, so the first that applies is added to what else is said.
_NARROW_RANGES = {
    "clusters-ignored": "The ranges may be too narrow, as they ignore the clusters.",
    "narrow-intervals": "The ranges are probably too narrow.",
}
_ODD_RATERS = "reversed-rater", "uninformative-rater"
_MANY_VERIFIED, _POOR_FIT = 0.5, 0.2
_CLEAR_WINNER, _LIKELY_WINNER = 0.9, 0.6  # the chance that the top rater is truly the best


@dataclass(frozen=True)
class Summary:
    answer: str
    trust: str
    next_step: str


def summarise(evidence: Evidence) -> Summary:
    fit = evidence.lead
    if not has_converged(fit):
        return _unconverged(fit)
    if reports(fit, CONDITIONS):
        answer = condition_tables.answer(fit, evidence.ci_prob)
    elif reports(fit, LABELS):
        answer = _of_labels(evidence)
    elif reports(fit, TESTS):
        answer = diagnostic_tests.answer(evidence)
    else:
        answer = _of_raters(evidence) if reports(fit, ROC_CURVES) else finding(evidence, fit, "")
    trust, next_step = _usual_advice(evidence)
    warnings = {notice.code: notice.message for notice in own_warnings(fit)}
    if odd := next((warnings[code] for code in _ODD_RATERS if code in warnings), None):
        next_step = f"{brief(first_sentence(odd), 150)} Look into that first."
    if identified_by_priors(fit):
        trust = "As far as you trust your priors: these tests alone cannot give the answer."
    if reports(fit, TESTS) and (better := _better_rival(evidence)):
        next_step = f'The model "{brief(better, 50)}" fits clearly better: see its figures below.'
    if gravest := gravest_warning(fit):
        trust, next_step = gravest[0], gravest[1] or next_step
    if narrow := next((text for code, text in _NARROW_RANGES.items() if code in warnings), None):
        trust += f" {narrow}"
    if divergences_unrecorded(fit):
        trust += " One check of the computation could not be made."
    if _fits_poorly(evidence):
        trust += " The model also fits these ratings poorly: see the other assumptions below."
    if affecting_estimates(fit.ratings.warnings):
        trust += " See also the warnings under The data."
    return Summary(answer, trust, next_step)


def _unconverged(fit: Fit) -> Summary:
    answer = "There is no answer: the computation did not settle."
    if any(notice.code == "chains-disagree" for notice in fit.warnings):
        answer = "There is no single answer: the computation found several, and they disagree."
        next_step = (
            "Read each answer in the warnings under Checks. A simpler model, or some confirmed "
            "results, may decide between them."
        )
    elif fit.method == "nuts":
        next_step = LONGER
    else:
        next_step = DEFAULT_METHOD
    return Summary(answer, "Not at all, yet.", next_step)


def _better_rival(evidence: Evidence) -> str | None:
    """A converged model of the tests that clearly predicts better than the one that leads."""
    ranked = [
        name
        for name, fit in evidence.reporting(TESTS).items()
        if name in evidence.comparison.table.index and has_converged(fit)
    ]
    if (own := evidence.lead_name) not in ranked[1:]:
        return None
    return ranked[0] if evidence.comparison.difference(ranked[0], own)["distinct"] else None


def _fits_poorly(evidence: Evidence) -> bool:
    """Whether many pairs of raters agree more, or less, than the model expects."""
    checks = evidence.checks[evidence.lead_name]
    pairs = (checks[name] for name in ("correlation", "agreement") if name in checks)
    return any(len(check.flagged) > _POOR_FIT * len(check.table) for check in pairs)


def _of_raters(evidence: Evidence) -> str:
    fit = evidence.lead
    quantities = fit.internals.quantities
    sentences = [WHAT_AUC_IS]
    if len(fit.ratings.raters) > 1 and reports(fit, "auc_difference"):
        sentences.append(_ranking(evidence, ROC_CURVES))
    mean = evidence.summary(fit, mean_over_raters(quantities["auc"])).iloc[0]
    name = "overall_prevalence" if reports(fit, "overall_prevalence") else "prevalence"
    sentences += [
        f"{_whose_score(fit)} is {plausibly(mean, '{:.2f}'.format)}.",
        f"About {plausibly(evidence.summary(fit, name).iloc[1])} of subjects are diseased.",
    ]
    if reports(fit, "verdict_auc"):
        other = evidence.summary(fit, "verdict_auc")["estimate"].mean()
        sentences.append(f"Judged instead by a large panel's verdict, raters average {other:.2f}.")
    return " ".join(sentences)


def _of_labels(evidence: Evidence) -> str:
    accuracy = evidence.lead.internals.quantities[LABELS]
    mean, doubtful = (
        evidence.summary(evidence.lead, mean_over_raters(accuracy)),
        second_look(evidence.lead, 0)[0],
    )
    ranking = f"{_ranking(evidence, LABELS)} " if len(evidence.ratings.raters) > 1 else ""
    return (
        f"The score is the share of a rater's labels that are right. {ranking}"
        f"{_whose_score(evidence.lead)} is {plausibly(mean.iloc[0], '{:.2f}'.format)}. The label "
        f"of {counted(doubtful, 'subject')} is worth another look."
    )


def _whose_score(fit: Fit) -> str:
    return "The raters' average" if len(fit.ratings.raters) > 1 else "This rater's score"


def _ranking(evidence: Evidence, quantity: str) -> str:
    """Who is most accurate, and how sure that is."""
    fit = evidence.lead
    auc, scores = (
        fit.internals.quantities[quantity],
        evidence.summary(fit, quantity)["estimate"],
    )
    best, second, *_ = order = np.argsort(-scores.to_numpy(), kind="stable")
    top, bottom = (f"{brief(scores.index[j], 24)} ({scores.iloc[j]:.2f})" for j in order[[0, -1]])
    name = brief(scores.index[best], 24)
    if fit.internals.has_posterior:
        first = (auc.compute(fit.internals.reported.sample()).argmax(axis=-1) == best).mean()
        if first > _CLEAR_WINNER:
            how = "clear"
        elif first > _LIKELY_WINNER:
            how = "likely"
        else:
            how = "too close to call"
        sure = f"First place is {how}: the chance that {name} is truly best is {chance(first)}."
    else:
        lead = Quantity({}, lambda v: np.diff(auc.compute(v)[..., [second, best]])[..., 0], "real")
        clear = evidence.summary(fit, lead)["lower"].iloc[0] > 0
        sure = f"First place is {'clear' if clear else 'not certain'}."
    return f"Rater {top} scores highest, and {bottom} lowest. {sure}"


def _usual_advice(evidence: Evidence) -> tuple[str, str]:
    """How far to trust the answer, and what would help most, where nothing is amiss."""
    bound = evidence.lead.internals.bound
    if "class" not in bound.coords:
        trust = "As a measure of agreement only: raters can agree, and all be wrong."
        return trust, "More raters would say most about raters in general."
    verified = int((bound.study.verified >= 0).sum())
    if bound.study.verified_share > _MANY_VERIFIED:
        trust = f"Well, if the {counted(verified, 'confirmed result')} are right."
        return trust, "More subjects would narrow the ranges."
    corrected = evidence.lead.internals.correction is not None
    basis = (
        "the ranges allow for shared errors as large as past studies had"
        if corrected
        else "other assumptions could move these figures beyond the ranges shown"
    )
    if verified and corrected:
        trust = f"Within the ranges, if the {counted(verified, 'confirmed result')} are right."
    elif verified:
        trust = f"Moderately. Most subjects' true state is unconfirmed, so {basis}."
    else:
        trust = f"Only roughly. No subject's true state was confirmed, so {basis}."
    if bound.design.picked_offset:
        return trust, "More confirmed results of each class would narrow the ranges."
    if not (corrected or reports(evidence.lead, ROC_CURVES) or reports(evidence.lead, CONDITIONS)):
        return trust, "Confirm the true state of some subjects, chosen at random."
    count = min(max(20, verified), len(bound.study.verified) - verified)
    return trust, _VERIFY.format(f"{count:,} more" if verified else count)
