"""What `--json` prints."""

from collections.abc import Iterable
from dataclasses import asdict
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from raterlens.common.notices import Notice
from raterlens.data.ratings import Ratings
from raterlens.report.render.spreadsheet import estimate_tables
from raterlens.report.wording import own_warnings

if TYPE_CHECKING:
    from raterlens.report.page import Report
    from raterlens.results.fit import Fit
    from raterlens.studies.asymptotic import AsymptoticBias
    from raterlens.studies.papers.exhibit import Effort, Exhibit
    from raterlens.studies.planning import Plan
    from raterlens.studies.result import Study
    from raterlens.studies.verification import Verification


FORMAT = 1

# Keys that index a quantity in general, and are null where they do not apply.
_NULL_KEYS = {
    "prevalence": ("population",),
    "ppv": ("rater", "population"),
    "npv": ("rater", "population"),
    "coefficient": ("class",),
    "sensitivity": ("rater",),
    "specificity": ("rater",),
    "misclassification": ("rater",),
}


def of_ratings(ratings: Ratings) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "data": {
            "subjects": len(ratings.subjects),
            "raters": len(ratings.raters),
            "ratings": len(ratings),
            "levels": list(ratings.levels),
        },
        "reading": list(ratings.notes),
        "warnings": [asdict(notice) for notice in ratings.warnings],
    }


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """A table's rows as JSON objects, with their labels, and with null for NaN."""
    return [
        {
            key: value if isinstance(value, str | None) or isfinite(value) else None
            for key, value in row.items()
        }
        for row in table.reset_index().to_dict("records")
    ]


def of_fit(fit: "Fit", ci_prob: float) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "model": _model(fit),
        "method": fit.method,
        "seed": fit.seed,
        "ci_prob": ci_prob,
        "data": of_ratings(fit.ratings)["data"],
        "reading": list(fit.ratings.notes),
        "log_likelihood": fit.log_likelihood,
        "log_likelihood_error": fit.log_likelihood_error,
        "n_parameters": fit.n_parameters,
        "aic": fit.aic,
        "bic": fit.bic,
        "ic_hq": fit.ic_hq,
        "estimates": _estimates(fit, ci_prob),
        "convergence": dict(fit.convergence),
        "modes": [
            {"log_density": log_density, "starts": starts}
            for log_density, starts, _ in fit.internals.modes
        ],
        "notes": fit.internals.notes(),
        "warnings": [asdict(notice) for notice in fit.warnings],
    }


def of_report(report: "Report", ci_prob: float) -> dict[str, Any]:
    """The JSON document of a report.

    `fits` holds what each model's own command would print.
    """
    fits = {name: of_fit(fit, ci_prob) for name, fit in report.fits.items()}
    first = next(iter(report.fits.values()))
    notices = [{"model": None, **asdict(n)} for n in (*first.ratings.warnings, *report.warnings)]
    for name, fit in report.fits.items():
        notices += [{"model": name, **asdict(notice)} for notice in own_warnings(fit)]
    return of_ratings(first.ratings) | {
        "report": str(report.path),
        "method": first.method,
        "seed": first.seed,
        "ci_prob": ci_prob,
        "criterion": report.comparison.criterion,
        "comparison": records(report.comparison.table),
        "summary": asdict(report.summary),
        "findings": report.findings,
        "limits": report.limits,
        "checks": [
            {"model": name, **row}
            for name, checks in report.checks.items()
            for row in records(checks.summary())
        ],
        "fits": fits,
        "warnings": notices,
    }


def of_scores(
    fit: "Fit", new: Ratings, table: pd.DataFrame, notices: list[Notice]
) -> dict[str, Any]:
    return of_ratings(new) | {
        "model": _model(fit),
        "method": fit.method,
        "scores": records(table),
        "warnings": [asdict(notice) for notice in notices],
    }


def of_verification(
    fit: "Fit", result: "Verification", path: Path, ci_prob: float
) -> dict[str, Any]:
    return of_ratings(fit.ratings) | {
        "model": _model(fit),
        "method": fit.method,
        "seed": fit.seed,
        "ci_prob": ci_prob,
        "sheet": str(path),
        **asdict(result),
    }


def scoring_notices(fit: "Fit", new: Ratings) -> list[Notice]:
    """The warnings on the new ratings, and those on the fit, which apply to its scores too."""
    return [*new.warnings, *(Notice(n.code, f"Of the fit: {n.message}") for n in own_warnings(fit))]


def _model(fit: "Fit") -> dict[str, Any]:
    from raterlens.models.core.model import name_of, options_of  # `describe` needs no PyMC

    return {"name": name_of(fit.model), **options_of(fit.model)}


def _estimates(fit: "Fit", ci_prob: float) -> list[dict[str, Any]]:
    by_condition = fit.internals.bound.study.by_condition
    return [
        {
            "quantity": fit.internals.quantities[name].reported_as or name,
            **dict.fromkeys((*by_condition, *_NULL_KEYS.get(name.removeprefix("latent_"), ()))),
            **row,
        }
        for name, table in estimate_tables(fit, ci_prob).items()
        for row in records(table)
    ]


def study_tables(study: "Study") -> dict[str, pd.DataFrame]:
    by_replicate = {
        name: getattr(study, name) for name in ("estimates", "failures", "fit_warnings")
    }
    return {"summary": study.summary(), "selection": study.selection()} | {
        name: table.set_index("replicate") for name, table in by_replicate.items()
    }


def of_study(study: "Study") -> dict[str, Any]:
    from raterlens.studies.result import settings_of  # `describe` needs no PyMC

    return _document(
        study.warnings,
        **settings_of(study),
        **{
            name: records(table)
            for name, table in study_tables(study).items()
            if name != "estimates"
        },
    )


def of_limits(limits: "dict[str, AsymptoticBias]") -> dict[str, Any]:
    return _document(
        (notice for found in limits.values() for notice in found.warnings),
        true_log_likelihood=next(iter(limits.values())).true_log_likelihood,
        models=[
            {"model": name, "log_likelihood": found.log_likelihood, "limits": records(found.table)}
            for name, found in limits.items()
        ],
    )


def of_paper(paper: str, exhibits: "dict[str, Exhibit]", effort: "Effort") -> dict[str, Any]:
    parts = {
        name: {
            "title": exhibit.title,
            "method": exhibit.method,
            "table": None if exhibit.table is None else records(exhibit.table),
        }
        for name, exhibit in exhibits.items()
    }
    return _document(effort.warnings, paper=paper, seed=effort.seed, parts=parts)


def of_plan(plan: "Plan") -> dict[str, Any]:
    return _document(
        plan.warnings,
        quantity=plan.quantity,
        width=plan.width,
        table=records(plan.table),
        smallest=records(plan.smallest),
    )


def _document(notices: Iterable[Notice], **content: Any) -> dict[str, Any]:
    return {"format": FORMAT, **content, "warnings": [asdict(notice) for notice in notices]}
