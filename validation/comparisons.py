"""Markers, groups of raters and systems: on real studies, and in simulation."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import raterlens as rl
from raterlens.report.wording import with_interval
from validation import manual
from validation.keeping import replicates
from validation.simulated import counted_auc, systems, two_groups, youden_at

_LEAST_COVER = 0.92
_VERIFIED, _SAMPLES = (0, 50, 200), 5
_DIFFERENCES: dict[str, dict[str, Any]] = {
    "none": {},
    "noise": {"noise": 1.8},
    "leniency": {"leniency": 0.7},
}
_MODELS = {
    "accuracy": (rl.AccuracyModel, "mean_auc_difference", ()),
    "agreement": (rl.AgreementModel, "kappa_m_difference", ()),
    "staging": (rl.StagingModel, "misclassification_difference", ("1", "1")),
}
_RATES = (0.55, 0.62, 0.68, 0.75)
_JUDGED: dict[str, dict[str, Any]] = {
    "simulated, 30 checked of each": {"checked": 30},
    "the same, one favoured": {"checked": 30, "favour": 1.2},
    "100 checked of each, one favoured": {"checked": 100, "favour": 1.2},
}
_REPLICATES = 40


def markers_section(scores: Path | None, folder: Path) -> manual.Section:
    if scores is None:
        return manual.Section({})
    paths = sorted(scores.glob("*.csv"))
    rows: list[list[object]] = [
        ["study", "verified", "AUC error", "covered", "width", "Youden lost"]
    ]
    faults = []
    for count in _VERIFIED:
        runs = len(paths) * (_SAMPLES if count else 1)
        found = replicates(partial(_marker_study, paths, count), runs, folder, f"{count} verified")
        whole = pd.concat(map(pd.DataFrame, found)).mean()
        named = zip((path.stem for path in paths), map(pd.DataFrame, found), strict=False)
        each = {name: table.mean() for name, table in named} if count == 0 else {}
        for name, means in (each | {"all markers": whole}).items():
            rows.append([name, count, *(manual.cell(*own) for own in means.items())])
        if whole["error"] > 0.06 or whole["cover"] < 0.9 or whole["lost"] > 0.08:
            faults.append(f"Markers fall short with {count} verified.")
    return manual.Section({"markers-real": manual.table(rows)}, faults)


def _marker_study(paths: list[Path], verified: int, number: int) -> dict[str, list[float]]:
    table = pd.read_csv(paths[number % len(paths)])
    fit = rl.fit(rl.AccuracyModel(), _with_verified(table, verified, number), progress=False)
    auc, cutoffs, found = fit.summary("auc"), fit.summary("cutoff")["estimate"], []
    for rater, own in table.groupby("rater"):
        true, row = counted_auc(own["rating"], own["truth"]), auc.loc[rater]
        youden = youden_at([cutoffs[rater], *own["rating"]], own["rating"], own["truth"])
        found.append(_scored(row, true) | {"lost": youden.max() - youden[0]})
    return pd.DataFrame(found).to_dict("list")


def _with_verified(table: pd.DataFrame, count: int, seed: int, **options: Any) -> rl.Ratings:
    if not count:
        return rl.read_ratings(table.drop(columns="truth"), **options)
    kept = np.random.default_rng(seed).choice(table["item"].unique(), count, replace=False)
    known = table.assign(truth=table["truth"].where(table["item"].isin(kept)))
    return rl.read_ratings(known, truth="truth", verified_by="ratings", **options)


def _scored(summary: Any, true: Any) -> dict[str, float]:
    """Of one row, or the means over a table's."""
    return {
        "error": float(np.mean(abs(summary["estimate"] - true))),
        "cover": float(np.mean((summary["lower"] <= true) & (true <= summary["upper"]))),
        "width": float(np.mean(summary["upper"] - summary["lower"])),
    }


def groups_section(truth: Path | None, folder: Path) -> manual.Section:
    rows, faults = [["model", "trainees differ in", "true", "error", "covered", "width"]], []
    for kind in _MODELS:
        covered = []
        for name in _DIFFERENCES:
            work = partial(_group_study, kind, name)
            means = pd.DataFrame(replicates(work, _REPLICATES, folder, f"{kind}, {name}")).mean()
            rows.append([kind, name, *(manual.cell(*own) for own in means.items())])
            covered.append(means["cover"])
        if np.mean(covered) < _LEAST_COVER:
            faults.append(f"Differences between groups fall short under {kind}.")
    blocks = {"groups-simulated": manual.table(rows)}
    if truth:
        blocks["groups-real"] = _endoscopists(pd.read_csv(truth / "colon_resection.csv"))
    return manual.Section(blocks, faults)


def _group_study(kind: str, difference: str, number: int) -> dict[str, float]:
    rng = np.random.default_rng([number, list(_DIFFERENCES).index(difference)])
    table, true = two_groups(kind, rng, **_DIFFERENCES[difference])
    model, quantity, cell = _MODELS[kind]
    fit = rl.fit(model(group="group"), rl.read_ratings(table), draws=500, chains=1, progress=False)
    return {"true": float(true)} | _scored(
        fit.summary(quantity).loc["staff", "trainee", *cell], true
    )


def _endoscopists(table: pd.DataFrame) -> str:
    table = table.assign(group=np.where(table["rater"] <= "R4", "expert", "beginner"))
    each = table.groupby(["group", "rater"]).apply(lambda x: counted_auc(x["rating"], x["truth"]))
    means = each.groupby("group").mean()
    rows = [["", "beginners", "experts", "beginners less experts"]]
    rows.append(["counted", *(f"{x:.2f}" for x in (*means, means["beginner"] - means["expert"]))])
    for title, count in (("truth withheld", 0), ("all verified", table["item"].nunique())):
        fit = rl.fit(rl.AccuracyModel(group="group"), _with_verified(table, count, 0))
        found = pd.concat([fit.summary("mean_auc"), fit.summary("mean_auc_difference")])
        rows.append([title, *(with_interval(row, 2) for _, row in found.iterrows())])
    return manual.table(rows)


def systems_section(truth: Path | None, folder: Path) -> manual.Section:
    if truth is None:
        return manual.Section({})
    work = {"llm_open_qa, 150 checked": partial(_real_systems, truth / "llm_open_qa.csv")}
    work |= {name: partial(_simulated_systems, options) for name, options in _JUDGED.items()}
    rows = [["study", "rates: error", "covered", "width", "differences: error", "covered", "width"]]
    faults = []
    for name, own in work.items():
        means = pd.DataFrame(replicates(own, _REPLICATES, folder, name)).mean()
        rows.append([name, *(manual.cell(*figure) for figure in means.items())])
        short = means[["cover", "difference cover"]].min() < _LEAST_COVER or means["width"] > 0.15
        if short and name not in _JUDGED:
            faults.append("The systems' rates are covered too seldom, or too widely.")
    return manual.Section({"systems": manual.table(rows)}, faults)


def _real_systems(path: Path, number: int) -> dict[str, float]:
    table = pd.read_csv(path)
    true = table.drop_duplicates("item").groupby("system")["truth"].mean()
    return _rates(_with_verified(table, 150, number, population="system"), true)


def _simulated_systems(options: dict[str, Any], number: int) -> dict[str, float]:
    table = systems(_RATES, np.random.default_rng(number), **options).drop(columns="question")
    ratings = rl.read_ratings(table, truth="human", population="system", verified_by="ratings")
    return _rates(ratings, pd.Series(_RATES, table["system"].unique()))


def _rates(ratings: rl.Ratings, true: pd.Series) -> dict[str, float]:
    fit = rl.fit(rl.DiagnosticTestModel(), ratings, progress=False)
    rates, gaps = rl.rank_populations(fit), fit.summary("prevalence_difference")
    of_gaps = _scored(gaps, np.array([true[a] - true[b] for a, b in gaps.index]))
    return _scored(rates, true[rates.index]) | {f"difference {k}": x for k, x in of_gaps.items()}
