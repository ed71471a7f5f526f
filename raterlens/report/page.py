"""`write_report`: from fits, or from ratings alone, to one self-contained page."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from raterlens.common.destinations import check_destination, replacing
from raterlens.common.display import notebook_html
from raterlens.common.notices import Notice, require_probability
from raterlens.common.progress import tell
from raterlens.data.ratings import Ratings, size_in_words
from raterlens.diagnostics.checks.predictive import Checks
from raterlens.diagnostics.comparison import Comparison
from raterlens.diagnostics.named import Fits, of_one_study
from raterlens.models.binding.model import Model
from raterlens.report import findings, scrutiny, trust, wording
from raterlens.report.agreement import agreement_section
from raterlens.report.blocks import Block, Points, Section, svg_maker
from raterlens.report.candidates import Selection, candidates
from raterlens.report.checking import Checker, checker
from raterlens.report.evidence import TESTS, Evidence, gather, reports
from raterlens.report.methods import methods_section
from raterlens.report.opening import opening_sections
from raterlens.report.results import result_sections
from raterlens.report.running import fit_each
from raterlens.report.summary import Summary, summarise
from raterlens.results.fit import Fit

TITLE = "Accuracy and agreement of raters"
_TITLE_OF_TESTS = "Accuracy of diagnostic tests"
_SEVERAL_MODELS = (
    "Each model assumes something that the ratings cannot fully check. Where these answers differ, "
    "the assumption matters."
)
_ONE_MODEL = "Only one model was fitted, so the checks below are the only test of what it assumes."


class PageOptions(NamedTuple):
    path: Path
    title: str
    command: str | None  # that reproduces the page; without one, the page gives a script
    ci_prob: float = 0.95
    refit: bool = False
    progress: bool = True


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Report:
    """A page that has been written, and what is behind it.

    Attributes:
        path: where the page is.
        summary: its first screen, as `answer`, `trust` and `next_step`.
        findings, limits: what each model finds, and all that limits trust in them.
        fits, checks: by the model's name, best first.
        comparison: the ranking.
        warnings: about the candidates and the ranking. Each fit has its own.
    """

    path: Path
    summary: Summary
    findings: tuple[str, ...]
    limits: tuple[str, ...]
    fits: dict[str, Fit]
    checks: dict[str, Checks]
    comparison: Comparison
    warnings: tuple[Notice, ...]

    def __repr__(self) -> str:
        return "\n".join([f"The report is in {self.path}", *astuple(self.summary)])

    def _repr_html_(self) -> str:
        return notebook_html(f"The report is in {self.path}", *astuple(self.summary))


def write_report(
    fits: Fits | Ratings,
    path: str | os.PathLike[str],
    *,
    title: str = TITLE,
    ci_prob: float = 0.95,
    refit: bool = False,
    progress: bool = True,
) -> Report:
    """Check and compare fits of one study, and write one HTML page that needs nothing else.

    Args:
        fits: one, a list, or a dict by name. Given `Ratings`, the models that suit them are
            first fitted by nuts.
        refit: as for `compare`.
    """
    check_destination(Path(path))
    require_probability("ci_prob", ci_prob)
    options = PageOptions(Path(path), title, None, ci_prob, refit, progress)
    if isinstance(fits, Ratings):
        return fit_and_publish(fits, *candidates(fits, Selection()), {}, None, options)
    with checker(ci_prob) as checking:
        return _publish(of_one_study(fits), [], checking, options)


def fit_and_publish(
    ratings: Ratings,
    models: Mapping[str, Model],
    notices: Sequence[Notice],
    arguments: Mapping[str, Any],
    folder: Path | None,
    options: PageOptions,
) -> Report:
    """Fit the models with these `arguments` of `fit`, keep them in `folder`, and write the page."""
    with checker(options.ci_prob) as checking:
        fits, failures = fit_each(
            models, ratings, arguments, folder, options.progress, checking.start
        )
        return _publish(fits, [*notices, *failures], checking, options)


def _publish(
    fits: dict[str, Fit], notices: Sequence[Notice], checking: Checker, options: PageOptions
) -> Report:
    """Check and compare the fits, and write the page."""
    path, title, command, ci_prob, refit, progress = options
    checks, unchecked = checking.finish(fits, progress)
    evidence = gather(fits, checks, [*notices, *unchecked], ci_prob, refit, progress)
    tell("Writing the page", progress)
    answers, limits = findings.findings(evidence), trust.limits(evidence)
    summary = summarise(evidence)
    others: list[Block] = [
        _SEVERAL_MODELS if len(fits) > 1 else _ONE_MODEL,
        Points(answers),
        _footnote(evidence),
        Section("Limits and warnings", [Points(limits or ["No warning arose."])], "trust", True),
        *result_sections(evidence),
        *([scrutiny.comparison_section(evidence)] if len(fits) > 1 else []),
        scrutiny.checks_section(evidence),
    ]
    sections = [
        *opening_sections(evidence, summary),
        Section("How the answer moves under other assumptions", others, "assumptions"),
        *([agreement_section(evidence)] if len(evidence.ratings.raters) > 1 else []),
        scrutiny.data_section(evidence),
        methods_section(evidence, command),
    ]
    simulated = [text for text in evidence.ratings.notes if text.startswith("Simulated")]
    size = size_in_words(evidence.ratings)
    if reports(evidence.lead, TESTS):
        size = size_in_words(evidence.ratings, "result", "test")
        title = _TITLE_OF_TESTS if title == TITLE else title
    lead = " ".join([f"{size}.", *simulated])
    page = _template().render(title=title, lead=lead, sections=sections, svg=svg_maker())
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")
    return Report(
        path=path,
        summary=summary,
        findings=tuple(answers),
        limits=tuple(limits),
        fits=evidence.fits,
        checks=evidence.checks,
        comparison=evidence.comparison,
        warnings=evidence.notices,
    )


def _footnote(evidence: Evidence) -> str:
    kinds = dict.fromkeys(filter(None, map(wording.interval_kind, evidence.fits.values())))
    if not kinds:
        return "These fits have no intervals."
    note = f"In brackets, {100 * evidence.ci_prob:g}% {' or '.join(kinds)} intervals."
    if evidence.comparison.criterion == "loo" and len(evidence.comparison.table) > 1:
        note += " LOO is leave-one-out cross-validation."
    return note


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("raterlens.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment.get_template("page.html")
