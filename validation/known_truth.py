"""Real studies whose truth is known, and how a fit is scored against it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata

import raterlens as rl
from raterlens.common.arrays import BoolArray, FloatArray, IntArray
from raterlens.common.destinations import make_folder
from raterlens.correction.stage import Stage
from raterlens.data.rearranging import with_codes
from raterlens.models.core.model import Model
from raterlens.models.core.quantity import Allowance
from raterlens.models.parts.truth import verified_classes
from raterlens.results.correction import Correction
from raterlens.results.fit import has_converged
from validation import manual
from validation.keeping import replicates

type Record = dict[str, Any]  # a fit's scores, as JSON holds them

LEAST_OF_A_CLASS = 8  # subjects, for a rater's AUC, sensitivity and specificity to count
LEAST_ANSWERS = 100  # of known truth, for a rater's share of right labels to count
SURE = 0.9  # a subject counts as sure if their likeliest class has at least this chance
BANDS = np.array([0.5, 0.6, 0.7, 0.8, 0.9, 0.95])  # of the claimed chance, in the plot
QUICK: dict[str, Any] = {"draws": 400, "chains": 2, "starts": 1}


def empirical_auc(scores: FloatArray | IntArray, truth: IntArray, least: int = 1) -> float:
    """Mann and Whitney's. NaN if a class has fewer than `least` subjects."""
    healthy, diseased = np.bincount(truth, minlength=2)
    if min(healthy, diseased) < least:
        return np.nan
    return (rankdata(scores)[truth == 1].sum() - diseased * (diseased + 1) / 2) / healthy / diseased


def rater_aucs(ratings: rl.Ratings, truth: IntArray, least: int = LEAST_OF_A_CLASS) -> FloatArray:
    """Each rater's, on the subjects whose truth is not -1."""
    codes, known = ratings.codes, truth[ratings.codes.subject]
    owned = ((codes.rater == j) & (known >= 0) for j in range(len(ratings.raters)))
    return np.array([empirical_auc(codes.level[own], known[own], least) for own in owned])


@dataclass(frozen=True)
class KnownStudy:
    name: str
    ratings: rl.Ratings  # with all the truth that is known

    @cached_property
    def truth(self) -> IntArray:
        return verified_classes(
            self.ratings, 2 if self.ratings.ordered else len(self.ratings.levels)
        )

    def verified(self, who: int | str, seed: int = 0) -> BoolArray:
        """So many subjects at random; or "all"; or all with a "top" rating."""
        codes, known = self.ratings.codes, self.truth >= 0
        if who == "top":
            return np.bincount(codes.subject, codes.level == len(self.ratings.levels) - 1) > 0
        if who == "all":
            return known
        rng = np.random.default_rng([seed, int(who), len(known)])
        return np.isin(np.arange(len(known)), rng.permutation(np.flatnonzero(known))[: int(who)])

    def showing(self, shown: BoolArray) -> rl.Ratings:
        """The ratings with the truth of all other subjects withheld."""
        truth = self.ratings.codes.truth
        assert truth
        truth = replace(truth, codes=np.where(shown, truth.codes, -1))
        return with_codes(self.ratings, truth=truth if shown.any() else None)

    @cached_property
    def counted(self) -> dict[str, FloatArray]:
        """Each figure by the whole truth, in the rows of its summary; NaN where too few count."""
        codes, truth = self.ratings.codes, self.truth[self.ratings.codes.subject]

        def share_right(among: BoolArray, least: int) -> FloatArray:
            count = partial(np.bincount, codes.rater[among], minlength=len(self.ratings.raters))
            sizes = count()
            return np.where(
                sizes >= least, count((codes.level == truth)[among]), np.nan
            ) / sizes.clip(1)

        if not self.ratings.ordered:
            return {"rater_accuracy": share_right(truth >= 0, LEAST_ANSWERS)}
        groups = codes.population.codes if codes.population else 0 * self.truth
        shares = np.bincount(groups, self.truth) / np.bincount(groups)
        figures = {
            "auc": rater_aucs(self.ratings, self.truth),
            "prevalence": np.column_stack([np.nan * shares, shares]).ravel(),
        }
        if len(self.ratings.levels) == 2:
            for name, d in (("specificity", 0), ("sensitivity", 1)):
                figures[name] = share_right(truth == d, LEAST_OF_A_CLASS)
        return figures | {"auc_deviation": figures["auc"] - np.nanmean(figures["auc"])}

    def scores(self, fit: rl.Fit) -> Record:
        """Means over the raters, and over the subjects whose truth was withheld."""
        record: Record = {"converged": has_converged(fit)}
        for name, truth in self.counted.items():
            if name in fit.internals.quantities and (kept := np.isfinite(truth)).any():
                table = fit.summary(name)[["estimate", "lower", "upper"]].to_numpy()[kept]
                record |= interval_scores(name, truth[kept], *table.T)
                record[f"{name} points"] = np.column_stack([truth[kept], table]).tolist()

        withheld = (fit.internals.bound.study.verified < 0) & (self.truth >= 0)
        if not withheld.any():
            return record
        chances, truth = fit.subjects().to_numpy()[withheld], self.truth[withheld]
        claimed, right = chances.max(axis=1), chances.argmax(axis=1) == truth
        sure, band = claimed >= SURE, np.searchsorted(BANDS, claimed)
        return record | {
            "log loss": -np.log(chances[np.arange(len(truth)), truth].clip(1e-15)).mean(),
            "right": right.mean(),
            "gap": abs(claimed.mean() - right.mean()),
            "sure": sure.mean(),
            "sure right": right[sure].mean() if sure.any() else np.nan,
            "ranking": empirical_auc(chances[:, 1], truth) if self.ratings.ordered else np.nan,
            "bands": [
                np.bincount(band, x, len(BANDS) + 1).tolist()
                for x in (0 * claimed + 1, claimed, right)
            ],
        }


def interval_scores(
    name: str, truth: FloatArray, estimate: FloatArray, low: FloatArray, high: FloatArray
) -> Record:
    miss = np.maximum(low - truth, truth - high).clip(min=0)
    return {
        f"{name} bias": (estimate - truth).mean(),
        f"{name} error": np.abs(estimate - truth).mean(),
        f"{name} cover": np.where(np.isnan(miss), np.nan, miss < 1e-9).mean(),
        f"{name} width": (high - low).mean(),
        f"{name} score": (high - low + 40 * miss).mean(),  # Gneiting and Raftery (2007)
    }


@dataclass(frozen=True)
class Trial:
    """One fit of a study's ratings. It is scored as it is, or under each of some allowances."""

    study: KnownStudy
    model: Model
    verified: int | str = 0
    seed: int = 0
    allowances: Sequence[Allowance] = ()
    quick: bool = True

    def run(self) -> list[Record]:
        ratings = self.study.showing(self.study.verified(self.verified, self.seed))
        options = QUICK if self.quick and ratings.ordered else {}
        fit = rl.fit(self.model, ratings, "auto", progress=False, **options)
        fits = [_with_allowance(fit, allowance) for allowance in self.allowances]
        return [*map(self.study.scores, fits or [fit])]


def _with_allowance(fit: rl.Fit, allowance: Allowance) -> rl.Fit:
    stage = Stage(fit.internals.bound, fit.internals.stage().sets, allowance=allowance)
    correction = Correction.of(stage.run(np.random.default_rng(fit.seed)), 0)
    return replace(fit, internals=replace(fit.internals, correction=correction))


def run_trials(trials: Sequence[Sequence[Trial]], folder: Path, name: str) -> list[list[Record]]:
    """By study, the records of all its trials."""
    flat = [trial for of_study in trials for trial in of_study]
    records = iter(replicates(partial(_run_one, flat), len(flat), folder, name))
    return [[record for _ in of_study for record in next(records)] for of_study in trials]


def _run_one(trials: Sequence[Trial], number: int) -> list[Record]:
    return trials[number].run()


def by_study(records: Sequence[Sequence[Record]]) -> pd.DataFrame:
    """Each study's mean scores. One with no trials has none."""
    return pd.DataFrame([pd.DataFrame(own).mean(numeric_only=True) for own in records])


def read_studies(*folders: Path, crowds: bool = False) -> list[KnownStudy]:
    """Their long CSV files in which `truth` is a yes or a no for every subject; or else the others.

    All the files in a folder called "crowds" are crowds.
    """
    studies = []
    for path in sorted(path for folder in folders for path in folder.glob("*.csv")):
        is_crowd = path.parent.name == "crowds" or set(pd.read_csv(path)["truth"]) != {0, 1}
        if is_crowd == crowds:
            studies.append(
                KnownStudy(path.stem, rl.read_ratings(path, truth="truth", unordered=crowds))
            )
    return studies


def folder_for(studies: Sequence[KnownStudy], folder: Path) -> Path:
    """In which to keep the trials of these very studies."""
    content = "".join(study.ratings.to_long().to_csv() for study in studies)
    return make_folder(folder / sha256(content.encode()).hexdigest()[:12])


def means_table(scores: Mapping[str, pd.DataFrame], columns: Mapping[str, str]) -> str:
    """A row for each table of scores by study. `columns` gives each score's title."""
    rows = [["", *columns.values()]]
    for name, table in scores.items():
        rows.append([name, *(manual.cell(*item) for item in table.mean().reindex(columns).items())])
    return manual.table(rows)
