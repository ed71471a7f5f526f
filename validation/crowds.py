"""`labels` on crowds whose true labels are known, with the answers withheld."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

import raterlens as rl
from raterlens.cli.output import write_picture
from raterlens.diagnostics.plots.style import COLOURS, captioned, new_figure
from raterlens.models.labels.quantities import ALLOWANCE
from validation import learning, manual
from validation.known_truth import (
    KnownStudy,
    Record,
    Trial,
    by_study,
    folder_for,
    means_table,
    read_studies,
    run_trials,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The share right under crowd-kit 1.4.2's DawidSkene(n_iter=100), by the file's name.
_DAWID_SKENE = {
    "colon_histology": 0.7105,
    "crowd_cifar10n": 0.9050,
    "crowd_face": 0.6404,
    "crowd_facts": 0.8854,
    "crowd_labelme": 0.7920,
    "crowd_music": 0.7686,
    "llm_trec_relevance": 0.5263,
    "relevance": 0.6135,
    "senti": 0.9600,
    "zen_us": 0.8358,
}
_KNOWN, _SAMPLES, _LEAST_IN_BAND = 50, 4, 20
_DEFAULT, _SHIPPED = "no answer known", "no answer known, with the priors that ship"
_WITH_ANSWERS, _TEXTBOOK = f"{_KNOWN} answers known", "no answer known, `--no-allowance`"
_COLUMNS = {
    "log loss": "log loss",
    "gap": "mean chance, from the share right",
    "sure": "items given 90% or more",
    "sure right": "of those, right",
    "rater_accuracy cover": "raters' accuracy covered",
    "rater_accuracy width": "width",
}


def section(truth: Path | None, crowds: Path | None, folder: Path) -> manual.Section:
    if truth is None or crowds is None:
        print("The section on crowds needs --truth and --crowds, and stays as it is.")
        return manual.Section({})
    studies = sorted(read_studies(truth, crowds, crowds=True), key=lambda study: study.name)
    folder, allowances = (
        folder_for(studies, folder),
        learning.neighbours(ALLOWANCE, with_seen=False),
    )
    trials = [Trial(study, rl.LabelModel()) for study in studies]
    each = run_trials([[replace(t, allowances=allowances)] for t in trials], folder, "allowances")
    chosen = learning.best_for_the_others(each, "log loss", "rater_accuracy score")
    verified = [
        [
            replace(t, verified=_KNOWN, seed=seed, allowances=[allowances[k]])
            for seed in range(_SAMPLES)
        ]
        if (t.study.truth >= 0).sum() > 2 * _KNOWN
        else []
        for t, k in zip(trials, chosen, strict=True)
    ]
    textbook = [[Trial(study, rl.LabelModel(allowance=False))] for study in studies]
    rows = {
        _DEFAULT: [[own[k]] for own, k in zip(each, chosen, strict=True)],
        _SHIPPED: run_trials([[trial] for trial in trials], folder, "shipped"),
        _WITH_ANSWERS: run_trials(verified, folder, "verified"),
        _TEXTBOOK: run_trials(textbook, folder, "textbook"),
    }
    panels = {
        "--no-allowance": rows[_TEXTBOOK],
        _DEFAULT: rows[_DEFAULT],
        _WITH_ANSWERS: rows[_WITH_ANSWERS],
    }
    write_picture(partial(_plot, panels), manual.PICTURES / "crowds.png")
    scores = {name: by_study(records) for name, records in rows.items()}
    return manual.Section(
        {"crowds-chances": means_table(scores, _COLUMNS), "crowds": _labels(studies, scores)}
    )


def _labels(studies: list[KnownStudy], scores: dict[str, pd.DataFrame]) -> str:
    right = pd.DataFrame(
        {
            "right": scores[_DEFAULT]["right"],
            "with `--no-allowance`": scores[_TEXTBOOK]["right"],
            "by Dawid and Skene": [_DAWID_SKENE.get(study.name, np.nan) for study in studies],
        }
    )
    rows = [["crowd", "items", "raters", "labels", *right]]
    for study, (_, row) in zip(studies, right.iterrows(), strict=True):
        sizes = study.ratings.subjects, study.ratings.raters, study.ratings.levels
        rows.append([study.name, *(f"{len(x):,}" for x in sizes), *(f"{x:.1%}" for x in row)])
    return manual.table([*rows, ["mean", "", "", "", *(f"{x:.1%}" for x in right.mean())]])


def _plot(panels: dict[str, list[list[Record]]]) -> "Figure":
    figure = new_figure(10.5, 4.1)
    row = figure.subplots(1, len(panels), sharex=True, sharey=True)
    for axes, (name, records) in zip(row, panels.items(), strict=True):
        axes.plot([0.2, 1], [0.2, 1], color="0.3", linewidth=0.8, linestyle="--")
        bands = [np.mean([record["bands"] for record in own], axis=0) for own in records if own]
        for sizes, claimed, right in bands:
            shown = sizes >= _LEAST_IN_BAND
            axes.plot(
                claimed[shown] / sizes[shown],
                right[shown] / sizes[shown],
                ".-",
                color="0.7",
                lw=0.8,
            )
        sizes, claimed, right = np.sum([own / own[0].sum() for own in bands], axis=0)
        axes.plot(claimed / sizes, right / sizes, "o-", color=COLOURS[0], linewidth=2)
        axes.set(title=name, xlabel="Chance claimed for the label", aspect="equal")
    row[0].set(ylabel="Share of those labels that are right", xlim=(0.2, 1.01), ylim=(0.2, 1.01))
    return captioned(
        figure,
        "A grey line is one real crowd, and the dark one all. On the dashes, claims are true.",
    )
