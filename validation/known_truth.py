"""Real studies whose truth is known, and how an estimate is scored against it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata

import raterlens as rl
from raterlens.common.arrays import FloatArray, IntArray
from raterlens.data.rearranging import with_codes
from raterlens.results.fit import has_converged

LEAST_OF_A_CLASS = 8  # subjects, for a rater's empirical AUC to count
SURE = 0.9  # a subject counts as sure if their likeliest class has at least this chance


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
    ratings: rl.Ratings  # with every subject's truth

    @property
    def truth(self) -> IntArray:
        assert self.ratings.codes.truth
        return self.ratings.codes.truth.codes

    def showing(self, verified: int, seed: int = 0) -> rl.Ratings:
        """The ratings with the truth withheld, but for so many subjects chosen at random."""
        assert self.ratings.codes.truth
        shown = np.random.default_rng(seed).permutation(len(self.truth)) < verified
        truth = replace(self.ratings.codes.truth, codes=np.where(shown, self.truth, -1))
        return with_codes(self.ratings, truth=truth if verified else None)

    def record(self, fit: rl.Fit) -> dict[str, Any]:
        """What scoring needs of a fit, as JSON holds it."""
        unverified = fit.internals.bound.study.verified < 0
        chances, truth = fit.subjects()["1"][unverified], self.truth[unverified]
        calls = pd.DataFrame(
            {"claimed": np.maximum(chances, 1 - chances), "right": (chances > 0.5) == truth}
        )
        record = {
            "auc": fit.summary("auc")[["estimate", "lower", "upper"]].to_numpy().tolist(),
            "ranking": empirical_auc(chances, truth),
            "sure": calls[calls["claimed"] >= SURE].mean().to_dict(),
            "prevalence": fit.summary("prevalence")
            .iloc[1][["estimate", "lower", "upper"]]
            .tolist(),
            "converged": has_converged(fit),
            "warnings": [notice.code for notice in fit.warnings],
        }
        if "auc_deviation" in fit.internals.bound.quantities:
            record["deviation"] = (
                fit.summary("auc_deviation")[["lower", "upper"]].to_numpy().tolist()
            )
        return record

    def scores(self, record: dict[str, Any]) -> pd.Series:
        """Means over the raters."""
        truth = rater_aucs(self.ratings, self.truth)
        counted = np.isfinite(truth + np.array(record["auc"])[:, 0])
        truth, (estimate, low, high) = truth[counted], np.array(record["auc"])[counted].T
        error, miss = estimate - truth, np.maximum(low - truth, truth - high).clip(min=0)
        scores = {
            "bias": error.mean(),
            "error": np.abs(error).mean(),
            "relative": np.abs(error - error.mean()).mean(),
            "cover": np.where(np.isnan(miss), np.nan, miss == 0).mean(),
            "width": (high - low).mean(),
            "interval_score": (high - low + 40 * miss).mean(),  # Gneiting and Raftery (2007)
            "ranking": record.get("ranking", np.nan),
            **record.get("sure", {}),
        }
        if "deviation" in record:
            (low, high), deviation = np.array(record["deviation"])[counted].T, truth - truth.mean()
            scores["deviation_cover"] = ((low <= deviation) & (deviation <= high)).mean()
        if "prevalence" in record:
            (estimate, low, high), share = record["prevalence"], self.truth.mean()
            scores |= {
                "prevalence": abs(estimate - share),
                "prevalence_cover": low <= share <= high,
            }
        return pd.Series(scores, dtype=float)


def read_studies(folder: Path) -> list[KnownStudy]:
    """The long CSV files in it whose column `truth` is a yes or a no for every subject."""
    studies = []
    for path in sorted(folder.glob("*.csv")):
        truth = pd.read_csv(path).get("truth")
        if truth is not None and set(truth) == {0, 1}:
            studies.append(KnownStudy(path.stem, rl.read_ratings(path, truth="truth")))
        else:
            print(f"{path} has no column truth of 0 and 1, and is left out.")
    return studies
