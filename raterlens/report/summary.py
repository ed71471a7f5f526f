"""The page's answers in sentences: its first screen, and what each model finds.

The first screen has one answer, how far to trust it, and what would help most. It is for
a reader who knows no statistics, and keeps within 150 words.
"""

from dataclasses import dataclass

from raterlens.common.notices import Notice, affecting_estimates, brief, counted
from raterlens.common.warning_codes import (
    CATALOGUE,
    RUN_LONGER,
    USE_DEFAULT_METHOD,
    Gravity,
    codes_of,
)
from raterlens.report.evidence import Evidence
from raterlens.report.views.comparisons import group_sentence, population_sentence
from raterlens.report.views.view import View, grave_warnings, view_of
from raterlens.report.wording import divergences_unrecorded, first_sentence, own_warnings
from raterlens.results.fit import Fit, has_converged

_VERIFY = (
    "Confirm the true state of {} subjects, by a better test or follow-up. The command "
    '"raterlens verify" picks them.'
)
_ODD_RATERS = "reversed-rater", "uninformative-rater"
_MANY_VERIFIED, _POOR_FIT = 0.5, 0.2


@dataclass(frozen=True)
class Summary:
    answer: str
    trust: str
    next_step: str


def summarise(evidence: Evidence) -> Summary:
    fit = evidence.lead
    if not has_converged(fit):
        return _unconverged(fit)
    view = view_of(fit, evidence.ci_prob)
    own_trust, own_step = view.advice(evidence)
    trust, next_step = _usual_advice(view) if view.of_accuracy else ("", "")
    warnings = {notice.code: notice.message for notice in own_warnings(fit)}
    if odd := next((warnings[code] for code in _ODD_RATERS if code in warnings), None):
        next_step = f"{brief(first_sentence(odd), 150)} Look into that first."
    trust, next_step = own_trust or trust, own_step or next_step
    compared = (own(fit, view.ci_prob) for own in (group_sentence, population_sentence))
    answer = " ".join([view.answer(), *filter(None, compared)])
    if gravest := _gravest_warning(view):
        answer = f"{_headline(grave_warnings(view)[0])} {answer}"
        trust, next_step = gravest[0], gravest[1] or next_step
    elif cautions := [c for c in codes_of(Gravity.CAUTION) if c in warnings.keys() - _ODD_RATERS]:
        trust += f" {_headline(Notice(cautions[0], warnings[cautions[0]]))}"
    if narrow := next(filter(warnings.__contains__, codes_of(Gravity.NARROW)), None):
        trust += f" {CATALOGUE[narrow].trust}"
    if divergences_unrecorded(fit):
        trust += " One check of the computation could not be made."
    if _fits_poorly(evidence):
        trust += " The model also fits these ratings poorly: see the other assumptions below."
    if affecting_estimates(fit.ratings.warnings):
        trust += " See also the warnings under The data."
    return Summary(answer, trust, next_step)


def findings(evidence: Evidence) -> list[str]:
    """What each fit finds, and which of each model's fits the data prefer."""
    sentences, (checks, cross_check) = (
        [],
        view_of(evidence.lead, evidence.ci_prob).cross_check(evidence),
    )
    for place, fits in enumerate(evidence.families):
        if place == 1 and checks:
            sentences.append(cross_check)
        views = {k: view_of(fit, evidence.ci_prob) for k, fit in fits.items() if k not in checks}
        sentences += [_finding(name, view) for name, view in views.items()]
        sentences += evidence.preference(views, view_of(next(iter(fits.values()))).family)
    return sentences


def _finding(name: str, view: View) -> str:
    if not has_converged(view.fit):
        return f"The fit of {name} has NOT CONVERGED. Its estimates in the tables are unsafe."
    gravest = _gravest_warning(view)
    return view.finding(f" ({name})") + (f" How far to trust this? {gravest[0]}" if gravest else "")


def _gravest_warning(view: View) -> tuple[str, str] | None:
    """How far to trust the fit and what to do next, if it has a grave warning."""
    fit, codes = view.fit, [notice.code for notice in grave_warnings(view)[:1]]
    if "classes-reversed" in codes and view.bound.uses_truth:
        return (
            "Not at all: the confirmed results seem to run against the ratings.",
            "Check that the scale and the confirmed results run the same way.",
        )
    if "classes-reversed" in codes and fit.internals.extension is not None:
        return (
            "Not at all: the groups changed places during the computation.",
            "Run it again as the warnings under Checks advise.",
        )
    return (CATALOGUE[codes[0]].trust, CATALOGUE[codes[0]].next_step) if codes else None


def _headline(notice: Notice) -> str:
    return brief(first_sentence(notice.message), 160)


def _unconverged(fit: Fit) -> Summary:
    answer = "There is no answer: the computation did not settle."
    if any(notice.code == "chains-disagree" for notice in fit.warnings):
        answer = "There is no single answer: the computation found several, and they disagree."
        next_step = (
            "Read each answer in the warnings under Checks. A simpler model, or some confirmed "
            "results, may decide between them."
        )
    elif fit.method == "nuts":
        next_step = RUN_LONGER
    else:
        next_step = USE_DEFAULT_METHOD
    return Summary(answer, "Not at all, yet.", next_step)


def _fits_poorly(evidence: Evidence) -> bool:
    """Whether many pairs of raters agree more, or less, than the model expects."""
    checks = evidence.checks[evidence.lead_name]
    pairs = (checks[name] for name in ("correlation", "agreement") if name in checks)
    return any(len(check.flagged) > _POOR_FIT * len(check.table) for check in pairs)


def _usual_advice(view: View) -> tuple[str, str]:
    """How far to trust the answer, and what would help most, where nothing is amiss."""
    bound = view.bound
    verified = int((bound.study.verified >= 0).sum())
    if bound.study.verified_share > _MANY_VERIFIED:
        trust = f"Well, if the {counted(verified, 'confirmed result')} are right."
        return trust, "More subjects would narrow the ranges."
    corrected = view.fit.internals.correction is not None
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
    if not (view.has_curves or bound.settings.has_second_stage):
        return trust, "Confirm the true state of some subjects, chosen at random."
    count = min(max(20, verified), len(bound.study.verified) - verified)
    return trust, _VERIFY.format(f"{count:,} more" if verified else count)
