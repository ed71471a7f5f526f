"""A rate from a few verified subjects: ours, beside PPI++ and the plain count of the same ones."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import binomtest

import raterlens as rl
from raterlens.common.arrays import BoolArray
from raterlens.models.parts.layout import level_scores
from validation import manual
from validation.known_truth import KnownStudy, Record, Trial, by_study, interval_scores, run_trials

_SYSTEMS, _LABELS, _SAMPLES = "llm_open_qa", 150, 10
_NAMES = {"prevalence": "raterlens", "ppi": "PPI++", "count": "the verified alone"}


def _peers(study: KnownStudy, verified: BoolArray) -> Record:
    """Their scores for the share diseased in each population. PPI++ predicts by the mean rating."""
    from ppi_py import ppi_mean_ci

    codes, truth, records = study.ratings.codes, study.truth * 1.0, []
    scores = level_scores(study.ratings)[codes.rater, codes.level]
    means = np.bincount(codes.subject, scores) / np.bincount(codes.subject)
    groups = codes.population.codes if codes.population else 0 * study.truth
    for group in np.unique(groups):
        known, rest = (groups == group) & verified, (groups == group) & ~verified
        ends = {
            "ppi": np.ravel(ppi_mean_ci(truth[known], means[known], means[rest], alpha=0.05)),
            "count": binomtest(int(truth[known].sum()), int(known.sum())).proportion_ci(
                method="wilson"
            ),
        }
        real = np.array([truth[groups == group].mean()])
        for name, (low, high) in ends.items():
            records.append(
                interval_scores(name, real, *np.clip([[(low + high) / 2], [low], [high]], 0, 1))
            )
    return pd.DataFrame(records).mean().to_dict()


def _row(
    label: object, studies: Sequence[KnownStudy], records: Sequence[Sequence[Record]], size: int
) -> list[object]:
    """`records` are ours, by study and then by the seed that drew the verified subjects."""
    scores = by_study(
        [
            [record | _peers(study, study.verified(size, seed)) for seed, record in enumerate(own)]
            for study, own in zip(studies, records, strict=True)
        ]
    ).dropna(how="all")
    cells = [
        manual.cell(key, scores[key].mean())
        for name in _NAMES
        for key in (f"{name} cover", f"{name} width")
    ]
    ratio = (scores["prevalence width"] / scores["count width"]).mean()
    return [label, *cells, f"{ratio:.2f}"]


def _table(first: str, rows: Sequence[Sequence[object]]) -> str:
    titles = [title for name in _NAMES.values() for title in (f"{name}: cover", "width")]
    return manual.table([[first, *titles, "our width over the last"], *rows])


def rates_table(
    studies: Sequence[KnownStudy], ours: Mapping[int, Sequence[Sequence[Record]]]
) -> str:
    """By the number verified."""
    return _table(
        "verified", [_row(size, studies, records, size) for size, records in ours.items()]
    )


def systems_table(source: Path, folder: Path) -> str:
    """Each system's rate, in a study of several systems' answers. Empty without that file."""
    if not (path := source / f"{_SYSTEMS}.csv").exists():
        return ""
    table, rows = pd.read_csv(path), []
    for label, part in (("three", table), ("one", table[table["rater"] == table["rater"].min()])):
        study = KnownStudy(_SYSTEMS, rl.read_ratings(part, truth="truth", population="system"))
        trials = [Trial(study, rl.DiagnosticTestModel(), _LABELS, seed) for seed in range(_SAMPLES)]
        rows.append(
            _row(label, [study], run_trials([trials], folder, f"systems, {label}"), _LABELS)
        )
    return _table("judges", rows)
