"""The parts of the page that limit trust, describe the data, and compare and check the models."""

from dataclasses import replace

import numpy as np

from raterlens.common.notices import affecting_estimates, counted, listing
from raterlens.data.record import size_in_words
from raterlens.diagnostics.checks.predictive import Check
from raterlens.diagnostics.checks.showing import label
from raterlens.diagnostics.comparison import Comparison
from raterlens.report import wording
from raterlens.report.blocks import Block, Column, Grid, Picture, Points, Section, Table, of_rows
from raterlens.report.evidence import Evidence
from raterlens.report.views.ratings import design_sentence, level_use
from raterlens.report.views.view import view_of
from raterlens.report.wording import first_sentence, in_words, own_warnings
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
_MOST_ROWS = 12
_CHECKS = {
    "correlation": "Correlation of pairs",
    "agreement": "Agreement of pairs",
    "level_use": "Use of the levels",
    "total_score": "Total scores",
    "patterns": "Patterns of results",
    "unanimous": "Unanimous subjects",
    "raters": "Raters against the rest",
    "subjects": "Unlikely subjects",
    "priors": "Sensitivity to the priors",
}


def limits(evidence: Evidence) -> list[str]:
    """What limits trust: in full for the main model, and in brief for its close rivals."""
    sentences = [notice.message for notice in affecting_estimates(evidence.ratings.warnings)]
    for fit in evidence.leaders().values():
        sentences += view_of(fit, evidence.ci_prob).limits(evidence)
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


def _failed_checks(evidence: Evidence, name: str) -> list[str]:
    checks = evidence.checks[name]
    failed = [
        f"{_CHECKS[check].lower()} ({len(checks[check].flagged)} of {len(checks[check].table)})"
        for check in _HEADLINE_CHECKS
        if check in checks and len(checks[check].flagged)
    ]
    return [f"The checks flag a poor fit to: {listing(failed)}."] if failed else []


def _leaning_on_priors(evidence: Evidence, name: str) -> list[str]:
    checks = evidence.checks[name]
    if "priors" not in checks:
        return []
    table, headline = (
        checks["priors"].flagged,
        evidence.fits[name].internals.bound.settings.headline,
    )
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


def comparison_section(evidence: Evidence) -> Section:
    comparison = evidence.comparison
    table = comparison.table
    verdicts, several = evidence.preference(evidence.fits), len(evidence.families) > 1
    for fits in evidence.families if several else ():
        verdicts += evidence.preference(fits, view_of(next(iter(fits.values()))).family)
    blocks: list[Block] = [
        criterion_meaning(comparison),
        *verdicts,
        wording.ranking("Ranking", table.rename(evidence.title)),
    ]
    if evidence.notices:
        blocks.append(Points([notice.message for notice in evidence.notices]))
    if len(table) > 1:
        blocks.append(Picture("The ranking, and the answers under each model", comparison.plot))
        everything = answers_table("", comparison)
        blocks.append(Section("The answers under each model", [everything], folded=True))
    return Section("Comparison of the models", blocks, "comparison", folded=True)


def checks_section(evidence: Evidence) -> Section:
    def tally(model: str, key: str) -> str:
        check = evidence.checks[model].get(key)
        return f"{len(check.flagged)} of {len(check.table):,}" if check else ""

    rows = [
        [title, *(tally(model, key) for model in evidence.fits)]
        for key, title in _CHECKS.items()
        if any(key in checks for checks in evidence.checks.values())
    ]
    blocks: list[Block] = [
        "Each model simulated many studies of this design. A value is flagged when the real one is "
        "out of line with them, allowing for how many values were looked at.",
        of_rows("Values flagged", ["Check", *evidence.fits], rows),
    ]
    for name, fit in evidence.fits.items():
        checks = list(evidence.checks[name].values())
        own = [f"Warning: {n.message}" for n in wording.own_warnings(fit)]
        parts: list[Block] = [Points([f"{_CHECKS[c.name]}. {c.sentence}" for c in checks] + own)]
        if checks:
            parts.append(_picture(checks[0]))
            rest = [Section(_CHECKS[checks[0].name], [_table(checks[0])])]
            for check in checks[1:]:  # a picture is slow to draw, and worth it only for a flag
                shown: list[Block] = [_picture(check)] if len(check.flagged) else []
                rest.append(Section(_CHECKS[check.name], [*shown, _table(check)]))
            parts.append(Section(f"More plots and tables for {name}", [Grid(rest)], folded=True))
        blocks.append(Section(evidence.title(name), parts))
    return Section("Checks", blocks, "checks", folded=True)


def data_section(evidence: Evidence) -> Section:
    ratings = evidence.ratings
    text = " ".join(
        [*ratings.notes, f"There are {size_in_words(ratings)}.", design_sentence(ratings)]
    )
    doubts = [Points([n.message for n in ratings.warnings])] if ratings.warnings else []
    detail = Section("How often each rater gave each level", [level_use("", ratings)], folded=True)
    return Section("The data", [text, *doubts, detail], "data")


def criterion_meaning(comparison: Comparison) -> str:
    meaning = (
        "LOO (leave-one-out cross-validation) and WAIC estimate how well each model would predict "
        "a new subject's ratings by these raters. Higher is better."
        if comparison.criterion in ("loo", "waic")
        else "AIC and BIC weigh each model's likelihood against its size. Lower is better."
    )
    return f"{meaning} The best predictor need not have the true classes."


def answers_table(caption: str, comparison: Comparison) -> Table:
    answers = comparison.answers.set_axis(comparison.answers.index.droplevel("model"))
    keys, models = answers.index.unique(), comparison.answers.index.get_level_values("model")
    columns = [(name, answers[models == name].reindex(keys)) for name in comparison.table.index]
    return Table(caption, "Quantity", [" ".join(key).strip() for key in keys], columns)


def check_blocks(check: Check) -> list[Block]:
    """A check's finding, and its table under a caption that can stand alone."""
    table = _table(check)
    caption = ". ".join(filter(None, [_CHECKS[check.name], table.caption]))
    return [f"{_CHECKS[check.name]}. {check.sentence}", replace(table, caption=caption)]


def _picture(check: Check) -> Picture:
    return Picture(f"{_CHECKS[check.name]}: {check.sentence}", replace(check, _caption="").plot)


def _table(check: Check) -> Table:
    priors = check.name == "priors"
    table = check.table.sort_values("prior" if priors else "p_value", ascending=not priors)

    shown = table.head(_MOST_ROWS)
    caption = f"The {len(shown)} most extreme of {len(table):,}" if len(shown) < len(table) else ""
    if priors:
        rows = shown.set_axis([*map(" ".join, shown.index)])[["prior", "likelihood", "driven_by"]]
        return of_rows(caption, ["", "Prior", "Ratings", "Driven by"], rows.itertuples())
    columns: dict[str, Column] = {
        "Observed": shown["observed"].tolist(),
        "Expected": shown.assign(estimate=shown["expected"], sd=0.0),
        "Flagged": ["yes" if flagged else "" for flagged in shown["flagged"]],
    }
    return Table(caption, "", [label(check.name, key) for key in shown.index], [*columns.items()])
