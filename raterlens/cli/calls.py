"""What the commands of models with two classes add to their output."""

from typing import TYPE_CHECKING, Any

import raterlens as rl
from raterlens.cli.job import Job
from raterlens.cli.output import show
from raterlens.common.notices import require_probability

if TYPE_CHECKING:
    from collections.abc import Callable


def check_prevalence(at: float | None) -> None:
    if at is not None:
        require_probability("at_prevalence", at)


def show_fit(
    job: Job,
    fit: "rl.Fit",
    text_of: "Callable[[rl.Fit, float], str]",
    at: float | None,
    more: dict[str, Any] | None = None,
) -> None:
    """With predictive values `at` a prevalence, if one is given. `more` is for the JSON."""
    from raterlens.cli import documents
    from raterlens.cli.text import sections
    from raterlens.report.rows import columns

    table = None if at is None else rl.predictive_values(fit, at, ci_prob=job.ci_prob)
    if job.json:
        rows = [] if table is None else documents.records(table.assign(prevalence=at))
        extra = (more or {}) | ({"predictive_values": rows} if rows else {})
        show(documents.of_fit(fit, job.ci_prob) | extra, fit.warnings)
        return
    parts = [text_of(fit, job.ci_prob)]
    if table is not None:
        lines = columns("", {"Positive": table.loc["ppv"], "Negative": table.loc["npv"]})
        parts += sections.titled({f"Predictive values at a prevalence of {at:g}": lines})
    show("\n\n".join(parts), fit.warnings)
