"""AUCs estimated with the truth withheld, beside the raters' AUCs against that truth.

Whatever the accuracy model learns from the studies is learned again without the one being scored.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import raterlens as rl
from raterlens.cli.files import write_picture
from raterlens.common.destinations import make_folder
from raterlens.diagnostics.plots.style import COLOURS, captioned, new_figure
from raterlens.models.binding.model import Model
from validation import learning, manual
from validation.keeping import replicates
from validation.known_truth import KnownStudy, empirical_auc, rater_aucs, read_studies

if TYPE_CHECKING:
    from matplotlib.figure import Figure

type Records = list[list[dict[str, Any]]]  # by study, one for each repetition

_ALLOWANCES = 0.3, 0.45, 0.7
_VERIFIED, _SAMPLES = 20, 4
_QUICK: dict[str, Any] = {"draws": 400, "chains": 2, "starts": 1}
_DEFAULT, _SHIPPED = "`accuracy`", "`accuracy`, with the priors of all the studies"
_COLUMNS = {
    "error": "AUC error",
    "relative": "error, less the study's mean error",
    "cover": "95% intervals cover",
    "width": "width",
    "ranking": "subjects ranked (AUC)",
}


@dataclass(frozen=True)
class Trial:
    study: KnownStudy
    model: Model
    verified: int = 0
    seed: int = 0
    quick: bool = True

    def run(self) -> dict[str, Any]:
        ratings, options = (
            self.study.showing(self.verified, self.seed),
            _QUICK if self.quick else {},
        )
        return self.study.record(rl.fit(self.model, ratings, progress=False, **options))


def section(source: Path | None, folder: Path) -> manual.Section:
    if source is None:
        print("The section on real truth needs --truth, and stays as it is.")
        return manual.Section({})
    if len(studies := read_studies(source)) < 4:
        return manual.Section({}, [f"{source} has {len(studies)} studies; at least 4 are needed."])
    content = "".join(study.ratings.to_long().to_csv() for study in studies)
    folder = make_folder(folder / sha256(content.encode()).hexdigest()[:12])

    measures = replicates(partial(learning.measure, studies), len(studies), folder, "known")
    rows, allowance = _accuracy_rows(studies, measures, folder)
    rows |= _rival_rows(studies, folder)
    scores = {name: _scores(studies, records) for name, records in rows.items()}
    by_mean = [_ranking_by_mean(study) for study in studies]
    scores["the plain mean rating"] = pd.DataFrame({"ranking": by_mean})
    panels = {
        "roc, gaussian": rows["`roc`, gaussian"],
        "accuracy": rows[_DEFAULT],
        f"accuracy, {_VERIFIED} verified": rows[f"or {_VERIFIED} verified"],
    }
    write_picture(partial(_plot, studies, panels), manual.PICTURES / "real-truth.png")

    priors = learning.learned(measures) | {"allowance": [allowance]}
    blocks = {
        "real-truth": _table(scores),
        "real-truth-by-study": _by_study(studies, rows, scores, by_mean),
        "real-truth-others": _others(scores),
        "real-truth-priors": manual.table(
            [["prior", "value"], *([f"`{k}`", " to ".join(map(str, v))] for k, v in priors.items())]
        ),
    }
    faults = []
    for study, (record,), plain in zip(studies, rows[_SHIPPED], by_mean, strict=True):
        if not record["converged"] or record["ranking"] < plain - 0.02:
            faults.append(f"{study.name} did not converge, or ranks worse than the mean rating.")
    return manual.Section(blocks, faults)


def _run_one(trials: Sequence[Trial], number: int) -> dict[str, Any]:
    return trials[number].run()


def _run(trials: list[list[Trial]], folder: Path, name: str) -> Records:
    flat = [trial for of_study in trials for trial in of_study]
    records = iter(replicates(partial(_run_one, flat), len(flat), folder, name))
    return [[next(records) for _ in of_study] for of_study in trials]


def _scores(studies: Sequence[KnownStudy], records: Records) -> pd.DataFrame:
    pairs = zip(studies, records, strict=True)
    return pd.DataFrame([pd.DataFrame(map(study.scores, own)).mean() for study, own in pairs])


def _accuracy_rows(
    studies: list[KnownStudy], measures: list[list[float]], folder: Path
) -> tuple[dict[str, Records], float]:
    """The rows, and the allowance with the best interval score over all the studies."""
    ranges = [learning.learned(measures[:i] + measures[i + 1 :]) for i in range(len(studies))]

    def trial(i: int, allowance: float, verified: int = 0, seed: int = 0, **options: Any) -> Trial:
        priors = ranges[i] | ({"allowance": allowance} if allowance else {})
        model = rl.AccuracyModel(allowance=bool(allowance), priors=priors, **options)
        return Trial(studies[i], model, verified, seed)

    alone = {
        size: _run([[trial(i, size)] for i in range(len(studies))], folder, f"allowance {size}")
        for size in (*_ALLOWANCES, 0)
    }
    losses = pd.DataFrame({k: _scores(studies, alone[k])["interval_score"] for k in _ALLOWANCES})
    chosen = list(enumerate((losses.sum() - losses).idxmin(axis=1)))

    def rough(i: int, miss: float) -> list[float]:
        return expit(logit(studies[i].truth.mean()) + miss + np.array([-0.6, 0.6])).tolist()

    ranged = [[trial(i, k, prevalence=rough(i, miss)) for miss in (-0.3, 0.3)] for i, k in chosen]
    verified = [[trial(i, k, _VERIFIED, seed) for seed in range(_SAMPLES)] for i, k in chosen]
    shipped = [[Trial(study, rl.AccuracyModel(), quick=False)] for study in studies]
    rows = {
        _DEFAULT: [alone[size][i] for i, size in chosen],
        "and a rough prevalence": _run(ranged, folder, "rough prevalence"),
        f"or {_VERIFIED} verified": _run(verified, folder, "verified"),
        "`accuracy`, with no allowance": alone[0],
        _SHIPPED: _run(shipped, folder, "shipped"),
    }
    return rows, float(losses.sum().idxmin())


def _rival_rows(studies: list[KnownStudy], folder: Path) -> dict[str, Records]:
    rows = {
        f"`roc`, {kind}": _run(
            [[Trial(s, rl.RocModel(dependence=kind))] for s in studies], folder, kind
        )
        for kind in ("gaussian", "independent", "finite-mixture", "combined")
    }
    trials = [
        [Trial(s, rl.RocModel(), _VERIFIED, seed) for seed in range(_SAMPLES)] for s in studies
    ]
    rows[f"`roc`, gaussian, {_VERIFIED} verified"] = _run(trials, folder, "gaussian verified")
    rows[f"those {_VERIFIED} alone, with no model"] = [_verified_alone(s) for s in studies]
    return rows


def _verified_alone(study: KnownStudy) -> list[dict[str, Any]]:
    """Each rater's empirical AUC, where the sample has both classes."""
    records = []
    for seed in range(_SAMPLES):
        shown = study.showing(_VERIFIED, seed).codes.truth
        assert shown
        if np.isfinite(aucs := rater_aucs(study.ratings, shown.codes, least=1)).any():
            records.append({"auc": [[auc, np.nan, np.nan] for auc in aucs]})
    return records


def _ranking_by_mean(study: KnownStudy) -> float:
    codes = study.ratings.codes
    return empirical_auc(
        np.bincount(codes.subject, codes.level) / np.bincount(codes.subject), study.truth
    )


def _cell(name: str, value: float) -> str:
    share = "cover" in name or name in ("claimed", "right")
    return "" if np.isnan(value) else f"{value:.0%}" if share else f"{value:.3f}"


def _means(scores: dict[str, pd.DataFrame], columns: dict[str, str]) -> str:
    rows = [["", *columns.values()]]
    for name, table in scores.items():
        rows.append([name, *(_cell(*item) for item in table.mean().reindex(columns).items())])
    return manual.table(rows)


def _table(scores: dict[str, pd.DataFrame]) -> str:
    return _means(scores, _COLUMNS)


def _others(scores: dict[str, pd.DataFrame]) -> str:
    columns = {
        "deviation_cover": "intervals for `auc_deviation` cover",
        "prevalence": "error in the prevalence",
        "prevalence_cover": "its intervals cover",
        "claimed": "sure subjects: mean chance",
        "right": "sure subjects: right",
    }
    return _means(dict(list(scores.items())[:4]), columns)


def _by_study(
    studies: list[KnownStudy],
    rows: dict[str, Records],
    scores: dict[str, pd.DataFrame],
    by_mean: list[float],
) -> str:
    sizes = ["study", "subjects", "raters", "levels", "prevalence"]
    own = {
        "bias": "mean error",
        "error": "AUC error",
        "cover": "cover",
        "right": "sure subjects: right",
    }
    lines = [[*sizes, *own.values(), "ranking, less the mean rating's", "`roc`'s"]]
    for i, study in enumerate(studies):
        ratings, (rival,) = study.ratings, rows["`roc`, gaussian"][i]
        warned = " (warns)" if "classes-off-scale" in rival["warnings"] else ""
        lines.append(
            [
                study.name,
                *(
                    f"{len(labels):,}"
                    for labels in (ratings.subjects, ratings.raters, ratings.levels)
                ),
                f"{study.truth.mean():.2f}",
                *(_cell(name, scores[_DEFAULT].loc[i, name]) for name in own),
                f"{scores[_DEFAULT].loc[i, 'ranking'] - by_mean[i]:+.3f}",
                f"{rival['ranking'] - by_mean[i]:+.3f}{warned}",
            ]
        )
    return manual.table(lines)


def _plot(studies: list[KnownStudy], rows: dict[str, Records]) -> "Figure":
    figure = new_figure(10.5, 4.1)
    panels = figure.subplots(1, len(rows), sharex=True, sharey=True)
    for axes, (name, records) in zip(panels, rows.items(), strict=True):
        axes.plot([0.4, 1], [0.4, 1], color="0.6", linewidth=0.8)
        for study, (record, *_) in zip(studies, records, strict=True):
            truth, (estimate, low, high) = (
                rater_aucs(study.ratings, study.truth),
                np.array(record["auc"]).T,
            )
            missed = (truth < low) | (truth > high)
            axes.vlines(
                truth, low, high, np.where(missed, COLOURS[1], COLOURS[0]), alpha=0.25, lw=1
            )
            for flagged, style in ((False, "o"), (True, "x")):
                points = truth[missed == flagged], estimate[missed == flagged]
                axes.plot(*points, style, color=COLOURS[flagged], markersize=3 + 2 * flagged)
        axes.set(title=name, xlabel="AUC against the truth", aspect="equal")
    panels[0].set(ylabel="Estimated AUC", xlim=(0.4, 1.01), ylim=(0.4, 1.01))
    return captioned(
        figure,
        f"Every rater of {len(studies)} real studies. A cross is a 95% interval that misses.",
    )
