"""`accuracy` and `tests` with the truth withheld, beside the figures that one counts from it.

Whatever a model learns from the studies is learned again without the one being scored.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import raterlens as rl
from raterlens.cli.output import write_picture
from raterlens.diagnostics.plots.style import COLOURS, captioned, new_figure
from raterlens.models.accuracy import quantities as accuracy
from raterlens.models.tests import quantities as diagnostic_tests
from validation import learning, manual, peers
from validation.keeping import replicates
from validation.known_truth import (
    KnownStudy,
    Record,
    Trial,
    by_study,
    empirical_auc,
    folder_for,
    means_table,
    read_studies,
    run_trials,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

type Records = list[list[Record]]  # by study

SIZES, SAMPLES = (20, 50, 200), 4
# The first stage's priors are learned from the other 14.
_NOT_IN_FIRST_STAGE = "chlamydia_tests colon_resection covid_vo llm_open_qa malaria_png nyu_mammo"
_MOST_TESTS = 9
_DEFAULT, _SHIPPED = "no truth", "no truth, with the priors that ship"
_OF_AUC = {
    "auc error": "AUC error",
    "auc cover": "95% intervals cover",
    "auc width": "width",
    "ranking": "subjects ranked (AUC)",
}
_OF_OTHERS = {
    "auc_deviation cover": "intervals for `auc_deviation` cover",
    "prevalence error": "error in the prevalence",
    "prevalence cover": "its intervals cover",
    "sure": "subjects given 90% or more",
    "sure right": "of those, right",
}
_OF_TESTS = {
    f"{name} {score}": f"{name}: {score}" if score == "error" else score
    for name in ("sensitivity", "specificity")
    for score in ("error", "cover", "width")
}


def section(source: Path | None, folder: Path) -> manual.Section:
    if source is None:
        print("The section on real truth needs --truth, and stays as it is.")
        return manual.Section({})
    if len(studies := read_studies(source)) < 4:
        return manual.Section({}, [f"{source} has {len(studies)} studies; at least 4 are needed."])
    folder = folder_for(studies, folder)

    first_stage = [s for s in studies if s.name not in _NOT_IN_FIRST_STAGE.split()]
    measures = replicates(partial(learning.measure, first_stage), len(first_stage), folder, "known")
    rows = _accuracy_rows(
        studies, dict(zip([s.name for s in first_stage], measures, strict=True)), folder
    )
    rivals = {
        f"`roc`, {kind}": run_trials(
            [[Trial(s, rl.RocModel(dependence=kind))] for s in studies], folder, kind
        )
        for kind in ("gaussian", "independent", "finite-mixture", "combined")
    }
    scores = {name: by_study(records) for name, records in (rows | rivals).items()}
    by_mean = [_ranking_by_mean(study) for study in studies]
    scores["the plain mean rating"] = pd.DataFrame({"ranking": by_mean})
    panels = {
        "roc, gaussian": rivals["`roc`, gaussian"],
        "accuracy": rows[_DEFAULT],
        "accuracy, 20 verified": rows["20 verified at random"],
    }
    write_picture(partial(_plot, panels), manual.PICTURES / "real-truth.png")

    priors = learning.learned(measures)
    blocks = {
        "real-truth": means_table(scores, _OF_AUC),
        "real-truth-others": means_table({name: scores[name] for name in rows}, _OF_OTHERS),
        "real-truth-by-study": _by_study(studies, scores[_DEFAULT], by_mean),
        "real-truth-tests": _of_tests(studies, folder),
        "real-truth-rates": peers.rates_table(
            studies, {n: rows[f"{n} verified at random"] for n in SIZES}
        ),
        "real-truth-systems": peers.systems_table(source, folder),
        "real-truth-priors": manual.table(
            [["prior", "value"], *([f"`{k}`", " to ".join(map(str, v))] for k, v in priors.items())]
        ),
    }
    faults = [
        f"{study.name} did not converge, or ranks worse than the mean rating."
        for study, (record,), plain in zip(studies, rows[_SHIPPED], by_mean, strict=True)
        if not record["converged"] or record["ranking"] < plain - 0.02
    ]
    return manual.Section({name: block for name, block in blocks.items() if block}, faults)


def _accuracy_rows(
    studies: list[KnownStudy], measures: dict[str, list[float]], folder: Path
) -> dict[str, Records]:
    allowances, trials = learning.neighbours(accuracy.ALLOWANCE), []
    for study in studies:
        ranges = learning.learned([own for name, own in measures.items() if name != study.name])
        trials.append(Trial(study, rl.AccuracyModel(priors=ranges), allowances=allowances))
    alone = run_trials([[trial] for trial in trials], folder, "allowances")
    chosen = learning.best_for_the_others(alone, "auc score")
    trials = [replace(t, allowances=[allowances[k]]) for t, k in zip(trials, chosen, strict=True)]

    def rough(trial: Trial, miss: float) -> Trial:
        ends = expit(logit(trial.study.truth.mean()) + miss + np.array([-0.6, 0.6]))
        return replace(trial, model=rl.AccuracyModel(priors=trial.model.priors, prevalence=ends))

    def sampled(trial: Trial, size: int) -> list[Trial]:
        seeds = range(SAMPLES if len(trial.study.truth) > 2 * size else 0)
        return [replace(trial, verified=size, seed=seed) for seed in seeds]

    others = {
        _SHIPPED: [[Trial(study, rl.AccuracyModel(), quick=False)] for study in studies],
        "a rough prevalence": [[rough(t, miss) for miss in (-0.3, 0.3)] for t in trials],
        **{f"{n} verified at random": [sampled(t, n) for t in trials] for n in SIZES},
        "all with a top rating verified": [[replace(t, verified="top")] for t in trials],
        "all verified": [[replace(t, verified="all")] for t in trials],
        "no truth, `--no-allowance`": [
            [Trial(t.study, rl.AccuracyModel(priors=t.model.priors, allowance=False))]
            for t in trials
        ],
    }
    left_out = [[own[k]] for own, k in zip(alone, chosen, strict=True)]
    return {_DEFAULT: left_out} | {
        name: run_trials(own, folder, name) for name, own in others.items()
    }


def _of_tests(studies: list[KnownStudy], folder: Path) -> str:
    """On the studies in which a few raters say yes or no."""
    tables = [
        s for s in studies if len(s.ratings.levels) == 2 and len(s.ratings.raters) <= _MOST_TESTS
    ]
    allowances, model = learning.neighbours(diagnostic_tests.ALLOWANCE), rl.DiagnosticTestModel()

    def run(name: str, model: rl.DiagnosticTestModel, **options: object) -> Records:
        trials = [[replace(Trial(s, model, quick=False), **options)] for s in tables]  # type: ignore[arg-type]
        return run_trials(trials, folder, f"tests, {name}")

    each = run("allowances", model, allowances=allowances)
    chosen = learning.best_for_the_others(each, "sensitivity score", "specificity score")
    rows = {
        _DEFAULT: [[own[k]] for own, k in zip(each, chosen, strict=True)],
        _SHIPPED: run("shipped", model),
        "no truth, `--no-allowance`": run("textbook", rl.DiagnosticTestModel(allowance=False)),
    }
    return means_table({name: by_study(records) for name, records in rows.items()}, _OF_TESTS)


def _ranking_by_mean(study: KnownStudy) -> float:
    codes = study.ratings.codes
    return empirical_auc(
        np.bincount(codes.subject, codes.level) / np.bincount(codes.subject), study.truth
    )


def _by_study(studies: Sequence[KnownStudy], scores: pd.DataFrame, by_mean: list[float]) -> str:
    own = {
        "auc bias": "mean error",
        "auc error": "AUC error",
        "auc cover": "cover",
        "auc width": "width",
    }
    sizes = ["study", "subjects", "raters", "levels", "prevalence"]
    lines = [[*sizes, *own.values(), "ranking, less the mean rating's"]]
    for study, (_, row), plain in zip(studies, scores.iterrows(), by_mean, strict=True):
        ratings = study.ratings
        counts = (f"{len(x):,}" for x in (ratings.subjects, ratings.raters, ratings.levels))
        cells = (manual.cell(name, row[name]) for name in own)
        lines.append(
            [
                study.name,
                *counts,
                f"{study.truth.mean():.2f}",
                *cells,
                f"{row['ranking'] - plain:+.3f}",
            ]
        )
    return manual.table(lines)


def _plot(rows: dict[str, Records]) -> "Figure":
    figure = new_figure(10.5, 4.1)
    panels = figure.subplots(1, len(rows), sharex=True, sharey=True)
    for axes, (name, records) in zip(panels, rows.items(), strict=True):
        axes.plot([0.4, 1], [0.4, 1], color="0.6", linewidth=0.8)
        truth, estimate, low, high = np.vstack([own[0]["auc points"] for own in records if own]).T
        missed = (truth < low) | (truth > high)
        axes.vlines(truth, low, high, np.where(missed, COLOURS[1], COLOURS[0]), alpha=0.25, lw=1)
        for flagged, style in ((False, "o"), (True, "x")):
            points = truth[missed == flagged], estimate[missed == flagged]
            axes.plot(*points, style, color=COLOURS[flagged], markersize=3 + 2 * flagged)
        axes.set(title=name, xlabel="AUC against the truth", aspect="equal")
    panels[0].set(ylabel="Estimated AUC", xlim=(0.4, 1.01), ylim=(0.4, 1.01))
    return captioned(
        figure,
        f"Every rater of {len(records)} real studies. A cross is a 95% interval that misses.",
    )
