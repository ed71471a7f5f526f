"""The answers in plain sentences."""

from raterlens.common.notices import listing
from raterlens.diagnostics.comparison import verdict
from raterlens.models.binding.model import description_of
from raterlens.report import conditions, diagnostic_tests
from raterlens.report.evidence import (
    AGAINST_EXPERTS,
    CONDITIONS,
    KAPPA,
    KAPPA_BY_CONDITION,
    LABELS,
    ROC_CURVES,
    STAGES,
    TESTS,
    Evidence,
    mean_over_raters,
    reports,
)
from raterlens.report.grave_warnings import gravest_warning
from raterlens.report.wording import (
    if_assumed,
    in_words,
    kappa_sentence,
    share_in_class_one,
    with_interval,
)
from raterlens.results.fit import Fit, has_converged


def findings(evidence: Evidence) -> list[str]:
    sentences = []
    cross_checks = diagnostic_tests.cross_checks(evidence)
    for place, family_fits in enumerate(evidence.families()):
        if place == 1 and cross_checks:
            sentences.append(diagnostic_tests.cross_check_finding(evidence, cross_checks))
        fits = {name: fit for name, fit in family_fits.items() if name not in cross_checks}
        sentences += [
            finding(evidence, fit, f" ({name})") + _caveat(fit)
            if has_converged(fit)
            else f"The fit of {name} has NOT CONVERGED. Its estimates in the tables are unsafe."
            for name, fit in fits.items()
        ]
        family = description_of(next(iter(family_fits.values())).model).family
        sentences += preference(evidence, list(fits), f"{family} ")
    return sentences


def _caveat(fit: Fit) -> str:
    gravest = gravest_warning(fit)
    return f" How far to trust this? {gravest[0]}" if gravest else ""


def finding(evidence: Evidence, fit: Fit, tag: str) -> str:
    """`tag` names the model, in brackets, or is empty."""
    writers = {
        CONDITIONS: conditions.accuracy_finding,
        KAPPA_BY_CONDITION: conditions.agreement_finding,
        TESTS: diagnostic_tests.finding,
        ROC_CURVES: _of_roc,
        LABELS: _of_labels,
        AGAINST_EXPERTS: _of_experts,
        STAGES: _of_staging,
        KAPPA: _of_agreement,
    }
    write = next((write for quantity, write in writers.items() if reports(fit, quantity)), _of_any)
    return write(evidence, tag, fit)


def _of_any(evidence: Evidence, tag: str, fit: Fit) -> str:
    figures = (
        f"{in_words(q)} {listing(evidence.texts(fit, q))}" for q in fit.internals.bound.headline
    )
    return f"Under this model{tag}: {'; '.join(figures)}."


def _of_roc(evidence: Evidence, tag: str, fit: Fit) -> str:
    def mean(quantity: str) -> str:
        return evidence.texts(fit, mean_over_raters(fit.internals.quantities[quantity]))[0]

    auc = evidence.summary(fit, "auc")["estimate"]
    sentence = f"{if_assumed(fit)}{tag}, the raters' AUCs average {mean('auc')}"
    if auc.max() - auc.min() > 0.005:
        sentence += (
            f", from {auc.min():.2f} for {auc.idxmin()} to {auc.max():.2f} for {auc.idxmax()}"
        )
    if len(fit.ratings.levels) == 2:
        sentence += (
            f". Sensitivity averages {mean('sensitivity')} and specificity {mean('specificity')}"
        )
    return f"{sentence}. The prevalence of the higher class is then {_prevalence(evidence, fit)}."


def _of_labels(evidence: Evidence, tag: str, fit: Fit) -> str:
    mean = evidence.texts(fit, mean_over_raters(fit.internals.quantities[LABELS]))[0]
    return f"{if_assumed(fit)}{tag}, the share of right labels averages {mean}."


def _prevalence(evidence: Evidence, fit: Fit) -> str:
    table = share_in_class_one(evidence.summary(fit, "prevalence"))
    where = " in population {}" if len(table) > 1 else ""
    return listing([with_interval(row, 2) + where.format(k) for k, row in table.iterrows()])


def _of_experts(evidence: Evidence, tag: str, fit: Fit) -> str:
    sensitivity, specificity = (evidence.texts(fit, q)[0] for q in ("sensitivity", "specificity"))
    return (
        f"Judged with the help of the experts{tag}, the other raters have "
        f"sensitivity {sensitivity} and specificity {specificity}, and the prevalence is "
        f"{_prevalence(evidence, fit)}."
    )


def _of_staging(evidence: Evidence, tag: str, fit: Fit) -> str:
    quantities, classes = fit.internals.quantities, len(fit.internals.bound.coords["class"])
    errors = "shared" if reports(fit, "subject_variance") else "independent"
    opening = (
        f"With {classes} true {'class' if classes == 1 else 'classes'} and {errors} errors{tag}"
    )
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


def _of_agreement(evidence: Evidence, tag: str, fit: Fit) -> str:
    sentence = kappa_sentence(tag, evidence.texts(fit, "kappa_m")[0])
    if len(fit.ratings.levels) > 2:
        sentence += f" With credit for near misses it is {evidence.texts(fit, 'kappa_ma')[0]}."
    if reports(fit, "kappa_m_within"):
        own = evidence.texts(fit, "kappa_m_within")[0]
        sentence += f" One rater's repeated readings agree with a kappa of {own}."
    return " ".join([sentence, *fit.internals.notes()])


def preference(evidence: Evidence, rivals: list[str], family: str) -> list[str]:
    rivals = [name for name in rivals if name in evidence.comparison.table.index]
    if len(rivals) < 2:
        return []
    sentence = verdict(evidence.comparison, rivals, f"Among the {len(rivals)} {family}models")
    if failed := [name for name in rivals if not has_converged(evidence.fits[name])]:
        sentence += f" But {listing(failed)} did not converge, so this ranking is unsafe."
    return [sentence]
