"""Comparing conditions of reading: on two real studies, and in simulation."""

from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

import raterlens as rl
from raterlens.common.arrays import FloatArray
from raterlens.models.parts.curves import area_under_roc
from raterlens.report.wording import with_interval
from validation import manual
from validation.keeping import replicates

_SUBJECTS, _READERS, _REPLICATES = 100, 5, 40
_COMMON_SD, _CUTPOINTS = 0.7**0.5, np.array([0.3, 1.2, 2.1])


class Scenario(NamedTuple):
    """The second condition; the first has these defaults."""

    verified: bool
    separation: float = 2.2  # of the classes
    view_variance: float = 0.3  # what all readers see, and is no sign of the class
    noise_variance: float = 1.0  # a typical reader's own


_SCENARIOS = {
    "known, no difference": Scenario(True),
    "known, the second is better": Scenario(True, separation=2.9),
    "withheld, no difference": Scenario(False),
    "withheld, the second is better": Scenario(False, separation=2.9),
    "withheld, readers agree on artefacts": Scenario(False, view_variance=1.1, noise_variance=0.2),
}


def section(mitotic: Path | None, folder: Path) -> manual.Section:
    blocks, faults = {}, []
    rows = [
        ["truth and difference", "true", "estimated", "covers, these", "in general", "a winner"]
    ]
    for number, (name, scenario) in enumerate(_SCENARIOS.items()):
        found = pd.DataFrame(
            replicates(partial(_replicate, number, scenario), _REPLICATES, folder, name)
        ).mean()
        shares = (f"{found[key]:.0%}" for key in ("these", "in general", "winner"))
        rows.append([name, f"{found['true']:+z.3f}", f"{found['estimate']:+z.3f}", *shares])
        if "artefacts" not in name and min(found["these"], found["in general"]) < 0.85:
            faults.append(f"Intervals for a difference of conditions fall short: {name}.")
    blocks["conditions-simulated"] = (
        f"{manual.table(rows)}\n\nEach row has {_REPLICATES} simulated studies of {_SUBJECTS} "
        f"subjects and {_READERS} new readers on four levels, fitted by one chain of 500 draws. "
        "Differences are the second condition's mean AUC less the first's. *A winner* is how often "
        "the 95% interval for readers in general leaves out 0."
    )
    if mitotic:
        rows = [["study", "difference", "true", "estimated with the truth", "with it withheld"]]
        rows += _real("Van Dyke", _van_dyke(), "1") + _real(
            "Mitoses", _mitoses(mitotic), "microscope"
        )
        blocks["conditions-real"] = manual.table(rows)
    return manual.Section(blocks, faults)


def _readers(scenario: Scenario, count: int, rng: np.random.Generator) -> tuple[FloatArray, ...]:
    """By (condition, reader): each one's noise, cutpoints, and true AUC."""
    separation, view, noise = np.array([Scenario(True)[1:], scenario[1:]]).T[..., None]
    noise = np.sqrt(noise) * np.exp(rng.normal(0, 0.25, count) + rng.normal(0, 0.2, (2, count)))
    cutpoints = (
        _CUTPOINTS + (rng.normal(0, 0.3, count) + rng.normal(0, 0.15, (2, count)))[..., None]
    )
    spread = np.sqrt(_COMMON_SD**2 + view + noise**2)[..., None]
    healthy, diseased = (
        np.diff(ndtr((cutpoints - d * separation[..., None]) / spread), prepend=0, append=1)
        for d in (0, 1)
    )
    return noise, cutpoints, area_under_roc(healthy, diseased)


def _replicate(stream: int, scenario: Scenario, number: int) -> dict[str, float]:
    rng = np.random.default_rng([stream, number])
    noise, cutpoints, aucs = _readers(scenario, _READERS, rng)
    separation, view, _ = np.array([Scenario(True)[1:], scenario[1:]]).T[..., None]
    truth = (rng.random(_SUBJECTS) < 0.4).astype(int)
    seen = separation * truth + rng.normal(0, _COMMON_SD, _SUBJECTS)
    seen += np.sqrt(view) * rng.standard_normal((2, _SUBJECTS))
    latent = seen[:, None] + noise[..., None] * rng.standard_normal((2, _READERS, _SUBJECTS))
    levels = (latent[..., None] > cutpoints[:, :, None]).sum(axis=-1)
    condition, rater, subject = np.indices(levels.shape).reshape(3, -1)
    table = pd.DataFrame({"subject": subject, "rater": rater, "rating": levels.ravel()})
    table = table.assign(condition=condition, truth=truth[subject])

    found = _compared(table, scenario.verified, seed=number, chains=1, draws=500).loc["1", "0"]
    in_general = _readers(scenario, 200_000, np.random.default_rng(0))[2]
    areas = {"these": aucs, "in general": in_general}
    true = {readers: np.diff(auc.mean(axis=1)).item() for readers, auc in areas.items()}
    result = {k: float(found["lower"][k] < gap < found["upper"][k]) for k, gap in true.items()}
    return result | {
        "true": true["in general"],
        "estimate": found["estimate"]["these"],
        "winner": float(found["lower"]["in general"] * found["upper"]["in general"] > 0),
    }


def _compared(table: pd.DataFrame, verified: bool, **options: Any) -> pd.DataFrame:
    ratings = rl.Ratings.from_long(
        table if verified else table.drop(columns="truth"),
        covariates="condition",
        truth="truth" if verified else None,
    )
    model = rl.AccuracyModel(condition="condition")
    return rl.compare_conditions(rl.fit(model, ratings, progress=False, **options)).sort_index()


def _van_dyke() -> pd.DataFrame:
    parts = (
        rl.datasets.load(f"vandyke-{k}", truth=True).to_long().assign(condition=k) for k in "12"
    )
    return pd.concat(parts, ignore_index=True)


def _mitoses(path: Path) -> pd.DataFrame:
    wide = pd.read_csv(path).rename(columns={"targetID": "subject", "modalityID": "condition"})
    readers = wide.filter(like="observer").columns
    return wide.melt(["subject", "condition", "truth"], readers, "rater", "rating")


def _real(name: str, table: pd.DataFrame, reference: str) -> list[list[str]]:
    def empirical(part: pd.DataFrame) -> float:
        counts = pd.crosstab(part["truth"], part["rating"], normalize="index").to_numpy()
        return float(area_under_roc(*counts))

    true = table.groupby(["condition", "rater"]).apply(empirical).groupby("condition").mean()
    fits = [_compared(table, verified).loc[reference] for verified in (True, False)]
    return [
        [
            name,
            f"{reference} less {other}",
            f"{true[reference] - true[other]:.3f}",
            *(with_interval(fit.loc[other, "these"]) for fit in fits),
        ]
        for other in true.index.drop(reference)
    ]
