"""`write_report`: from fits, or from ratings alone, to one self-contained page."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any, NamedTuple

from raterlens.common.destinations import check_destination, replacing
from raterlens.common.display import notebook_html
from raterlens.common.notices import Notice, require_probability
from raterlens.common.progress import tell
from raterlens.data.limits import MOST_LEVELS
from raterlens.data.ratings import Ratings, settled
from raterlens.data.record import size_in_words
from raterlens.diagnostics.checks.predictive import Checks
from raterlens.diagnostics.comparison import Comparison, Fits, compare, of_one_study
from raterlens.models.core.model import Model, name_of, options_of
from raterlens.models.core.options import columns_named, flags_of
from raterlens.report import scrutiny
from raterlens.report.blocks import Block, Grid, Note, Points, Section, matrix
from raterlens.report.candidates import candidates
from raterlens.report.evidence import Evidence
from raterlens.report.methods import methods_section
from raterlens.report.render import html
from raterlens.report.render.manuscript import write_manuscript
from raterlens.report.running import Checker, checker, fit_each
from raterlens.report.subjects import doubtful_by_model, ratings_section
from raterlens.report.summary import Summary, findings, summarise
from raterlens.report.views.comparisons import population_blocks
from raterlens.report.views.curves import MOST_PANELS, accuracy_under_each, curves_under_each
from raterlens.report.views.view import Selection, View, classical_measures, view_of
from raterlens.report.wording import interval_kind
from raterlens.results.fit import Fit, has_converged

TITLE = "Accuracy and agreement of raters"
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
    export: Path | None = None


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
    export: str | os.PathLike[str] | None = None,
) -> Report:
    """Check and compare fits of one study, and write one HTML page that needs nothing else.

    Args:
        fits: one, a list, or a dict by name. Given `Ratings`, the models that suit them are
            first fitted by nuts.
        refit: as for `compare`.
        export: a .docx or .tex file for the main model's tables and the methods paragraph.
    """
    check_destination(Path(path), "page")
    require_probability("ci_prob", ci_prob)
    if export:
        check_destination(Path(export), "manuscript")
    options = PageOptions(
        Path(path), title, None, ci_prob, refit, progress, Path(export) if export else None
    )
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
    named = (columns_named(flags_of(model), options_of(model)) for model in models.values())
    ratings = settled(ratings, [name for own in named for name in own], examines=True)
    with checker(options.ci_prob) as checking:
        fits, failures = fit_each(
            models, ratings, arguments, folder, options.progress, checking.start
        )
        return _publish(fits, [*notices, *failures], checking, options)


def _publish(
    fits: dict[str, Fit], notices: Sequence[Notice], checking: Checker, options: PageOptions
) -> Report:
    """Check and compare the fits, and write the page."""
    path, title, command, ci_prob, refit, progress, export = options
    checks, unchecked = checking.finish(fits, progress)
    evidence = _gather(fits, checks, [*notices, *unchecked], ci_prob, refit, progress)
    tell("Writing the page", progress)
    answers, limits = findings(evidence), scrutiny.limits(evidence)
    summary, view = summarise(evidence), view_of(evidence.lead, ci_prob)
    details, settled = _details(evidence), has_converged(evidence.lead)
    others: list[Block] = [
        _SEVERAL_MODELS if len(fits) > 1 else _ONE_MODEL,
        Points(answers),
        _footnote(evidence),
        Section("Limits and warnings", [Points(limits or ["No warning arose."])], "trust", True),
        *_under_each_model(evidence, details),
        *([scrutiny.comparison_section(evidence)] if len(fits) > 1 else []),
        scrutiny.checks_section(evidence),
    ]
    ranked = population_blocks(evidence.lead, ci_prob) if settled else []
    sections = [
        _first_screen(view, summary),
        *(view.sections(evidence) if settled else []),
        *([Section("The populations compared", ranked, "populations")] if ranked else []),
        ratings_section(evidence, view.lists_doubtful and settled),
        Section("How the answer moves under other assumptions", others, "assumptions"),
        *([_agreement(view, details["agreement"])] if len(evidence.ratings.raters) > 1 else []),
        scrutiny.data_section(evidence),
        methods_section(evidence, command),
    ]
    simulated = [text for text in evidence.ratings.notes if text.startswith("Simulated")]
    lead = " ".join([f"{size_in_words(evidence.ratings, *view.nouns)}.", *simulated])
    title = view.page_title if view.page_title and title == TITLE else title
    page = html.page(title, lead, sections)
    with replacing(path, "page") as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")
    if export:
        write_manuscript([*view.account(), *sections[-1].blocks], view.footnote(), export)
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


def _first_screen(view: View, summary: Summary) -> Section:
    pictures = view.pictures() if has_converged(view.fit) else []
    lines = pictures and view.has_curves and interval_kind(view.fit)
    blocks: list[Block] = [
        *([Grid(pictures, "row")] if pictures else []),
        summary.answer + (" The lines show plausible ranges." if lines else ""),
        Note("How far to trust this.", summary.trust),
        Note("What would help most.", summary.next_step),
    ]
    return Section("The answer", blocks, "findings")


def _details(evidence: Evidence) -> dict[str, list[Block]]:
    """What each model adds to the later sections, by their anchors."""
    details: dict[str, list[Block]] = defaultdict(list)
    for name, fit in evidence.leaders().items():
        view = view_of(fit, evidence.ci_prob)
        details[view.home] += view.details(evidence)
        raters, levels = fit.ratings.raters, fit.ratings.levels
        small = len(raters) <= MOST_PANELS and len(levels) <= MOST_LEVELS
        if small and (table := view.rater_matrices()) is not None:
            each = [matrix(f"Ratings by {rater}", table.loc[rater]) for rater in raters]
            details["matrices"].append(
                Section(f"Each rater, under {evidence.title(name)}", [Grid(each)])
            )
    return details


def _under_each_model(evidence: Evidence, details: dict[str, list[Block]]) -> list[Section]:
    intro = "The chance of each rating (columns) in each class (rows)."
    parts = {
        "accuracy": (
            "Accuracy by rater, under each model",
            details["accuracy"] + accuracy_under_each(evidence),
        ),
        "curves": ("ROC curves", curves_under_each(evidence)),
        "matrices": (
            "Misclassification matrices",
            details["matrices"] and [intro, *details["matrices"]],
        ),
        "subjects": ("Doubtful subjects", doubtful_by_model(evidence)),
    }
    return [Section(title, blocks, key, True) for key, (title, blocks) in parts.items() if blocks]


def _agreement(lead: View, of_models: list[Block]) -> Section:
    caveat = "Agreement is not accuracy: raters can agree, and all be wrong."
    return Section(
        "Agreement", [caveat, Grid(classical_measures(lead)[1]), *of_models], "agreement"
    )


def _footnote(evidence: Evidence) -> str:
    kinds = dict.fromkeys(filter(None, map(interval_kind, evidence.fits.values())))
    if not kinds:
        return "These fits have no intervals."
    note = f"In brackets, {100 * evidence.ci_prob:g}% {' or '.join(kinds)} intervals."
    if evidence.comparison.criterion == "loo" and len(evidence.comparison.table) > 1:
        note += " LOO is leave-one-out cross-validation."
    return note


def _gather(
    fits: dict[str, Fit],
    checks: dict[str, Checks],
    notices: Sequence[Notice],
    ci_prob: float,
    refit: bool,
    progress: bool,
) -> Evidence:
    ranked, unranked = _comparable(fits)
    tell("Comparing", progress)
    comparison = compare(ranked, refit=refit, ci_prob=ci_prob, progress=progress)
    notices = *notices, *unranked, *comparison.warnings
    ordered = {name: fits[name] for name in comparison.table.index} | fits
    families, lead = in_families(ordered, first=next(iter(fits)))
    return Evidence(ordered, families, lead, checks, comparison, notices, ci_prob, refit)


def in_families(fits: dict[str, Fit], first: str) -> tuple[list[dict[str, Fit]], str]:
    """The fits by model, foremost first; and the name of the fit that the page leads with.

    That is the best fit of the foremost model that converged. `first` is the one given first.
    """
    families: dict[str, dict[str, Fit]] = {}
    for name, fit in sorted(fits.items(), key=lambda item: view_of(item[1]).rank):
        families.setdefault(name_of(fit.model), {})[name] = fit
    foremost = next(iter(families.values()))
    leading = [first, *foremost] if view_of(fits[first]).leads_as_given else [*foremost]
    return [*families.values()], next((k for k in leading if has_converged(fits[k])), leading[0])


def _comparable(fits: dict[str, Fit]) -> tuple[dict[str, Fit], list[Notice]]:
    """The fits that can be ranked together, and a note for each of the rest."""
    sampled = {name: fit for name, fit in fits.items() if fit.method == "nuts"} or fits
    verified = {name: fit for name, fit in sampled.items() if fit.internals.bound.uses_truth}
    ranked, notices = verified or sampled, []
    for name in fits:
        if name not in ranked:
            why = (
                "unlike the others, it does not describe the known truth"
                if name in sampled
                else "it has no draws, which LOO needs"
            )
            notices.append(Notice("not-ranked", f"{name} is not ranked: {why}."))
    return ranked, notices
