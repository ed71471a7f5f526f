"""The accuracy model's results for people."""

from pathlib import Path
from shlex import join
from typing import TYPE_CHECKING

from raterlens.cli.terminal import wrap
from raterlens.cli.text import sections
from raterlens.common.notices import counted, listing
from raterlens.models.binding.model import name_of, options_of
from raterlens.report import condition_tables, wording
from raterlens.report.covariate_tables import odds_ratios
from raterlens.report.wording import with_interval

if TYPE_CHECKING:
    from raterlens.results.fit import Fit
    from raterlens.studies.verification import Verification


def of_fit(fit: "Fit", ci_prob: float) -> str:
    def single(name: str) -> str:
        return with_interval(fit.summary(name, ci_prob=ci_prob).iloc[0])

    mean = f"Mean AUC: {single('mean_auc')}\n" if len(fit.ratings.raters) > 1 else ""
    parts = [
        sections.introduce(fit.ratings),
        sections.heading("Accuracy model", fit, ci_prob),
        "Against the true state:\n" + sections.by_rater(fit, wording.accuracy_titles(fit), ci_prob),
        mean + sections.prevalence("Prevalence", fit, ci_prob),
        *sections.titled(odds_ratios(fit, ci_prob)),
    ]
    if "verdict_auc" in fit.internals.quantities:
        level = options_of(fit.model)["verdict"] or fit.ratings.levels[-1]
        parts += [
            f'Against the verdict of a large panel, with "{level}" or higher as positive:\n'
            + sections.by_rater(fit, wording.VERDICT, ci_prob),
            f"Share with a positive verdict: {single('verdict_prevalence')}",
            wrap(wording.TWO_ANSWERS),
        ]
    elif len(fit.ratings.raters) > 1:
        parts.append(wrap(f"{wording.TWO_ANSWERS} For the verdict, give --verdict LEVEL."))
    rests = wording.firmness(fit)
    if (fit.internals.bound.study.verified < 0).any():
        rests += " `raterlens verify` picks subjects whose truth would firm it up."
    return "\n\n".join([*parts, *sections.notes(fit), sections.trust(fit, rests)])


def of_conditions(fit: "Fit", ci_prob: float) -> str:
    tables = condition_tables.auc_tables(fit, ci_prob) | condition_tables.call_tables(fit, ci_prob)
    tables |= odds_ratios(fit, ci_prob)
    parts = [
        sections.introduce(fit.ratings),
        sections.heading("Accuracy model, by condition of reading", fit, ci_prob),
        wrap(condition_tables.answer(fit, ci_prob)),
        *sections.titled(tables),
        sections.prevalence("Prevalence", fit, ci_prob),
        *sections.notes(fit),
        sections.trust(fit, condition_tables.TWO_RANGES),
    ]
    return "\n\n".join(parts)


def of_verification(fit: "Fit", result: "Verification", path: Path, column: str) -> str:
    known = fit.ratings.codes.truth
    labels = (
        listing(known.labels) if known and len(known.labels) > 1 else "0 (healthy) or 1 (diseased)"
    )
    if not fit.ratings.ordered:
        labels = f"one of {listing(fit.ratings.levels)}"
    flags = join(["--subject-covariates", str(path), "--truth", column])
    steps = (
        f"{path} lists {counted(len(result.subjects), 'subject')}, drawn at random from across the "
        "range of the ratings. Find out each one's true state without looking at the ratings, and "
        f'enter it under "{column}" as {labels}. Leave it empty where it cannot be found. Then run '
        f"{name_of(fit.model)} or report as before, with:"
    )
    return "\n\n".join(
        [sections.introduce(fit.ratings), wrap(result.sentence), wrap(steps), f"  {flags}"]
    )
