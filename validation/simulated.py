"""Simulated studies of markers, groups of raters and systems. None uses a model's own code."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import ndtr, ndtri
from scipy.stats import multivariate_normal, rankdata

from raterlens.common.arrays import FloatArray

SUBJECT_SD, RATER_SD = 1.5, 0.25
MIDDLES, STAGE_CUTS, STAGE_SD = np.array([-2.4, 0, 2.4]), np.array([-1.2, 1.2]), 0.4
GRADE_CUTS, SEPARATION = np.array([0.0, 1.0, 2.0]), 2.2


def counted_auc(scores: Any, truth: Any) -> float:
    """Mann and Whitney's statistic."""
    diseased = np.asarray(truth) == 1
    count = diseased.sum()
    return (rankdata(scores)[diseased].sum() - count * (count + 1) / 2) / count / (~diseased).sum()


def youden_at(cutoffs: Any, scores: Any, truth: Any) -> FloatArray:
    positive = np.asarray(scores) >= np.reshape(cutoffs, (-1, 1))
    diseased = np.asarray(truth) == 1
    return positive[:, diseased].mean(axis=1) - positive[:, ~diseased].mean(axis=1)


def markers(
    subjects: int, aucs: Sequence[float], rng: Generator, shared: float = 0.2, pair: float = 0
) -> pd.DataFrame:
    """A column for each skewed marker, in unlike units. The first two may err together."""
    truth, count = rng.random(subjects) < 0.35, len(aucs)
    correlations = np.full((count, count), shared)
    correlations[[0, 1], [1, 0]] = max(shared, pair)
    np.fill_diagonal(correlations, 1)
    scores = rng.multivariate_normal(np.zeros(count), correlations, subjects)
    scores += truth[:, None] * np.sqrt(2) * ndtri(aucs)
    values = (np.exp(scores) * 10.0 ** (np.arange(count) % 4)).round(4)
    table = pd.DataFrame(values, columns=[f"M{j + 1}" for j in range(count)])
    return table.assign(truth=truth * 1).rename_axis("subject").reset_index()


def two_groups(
    kind: str,
    rng: Generator,
    noise: float = 1,
    leniency: float = 0,
    subjects: int = 120,
    size: int = 5,
) -> tuple[pd.DataFrame, float]:
    """Staff, and trainees with this noise and leniency; and the true difference, staff less them.

    That is of the mean AUC for "accuracy", of kappa_m for "agreement", and for "staging" of the
    chance that the middle stage is rated rightly.
    """
    noises, shifts = np.array([1.0, noise]), np.array([0.0, leniency])
    group = np.repeat([0, 1], size)
    own = shifts[group] + rng.normal(0, RATER_SD, 2 * size)
    if kind == "staging":
        noises, cuts, truth = 0.7 * noises, STAGE_CUTS, rng.integers(3, size=subjects)
        signal = MIDDLES[truth] + rng.normal(0, STAGE_SD, subjects)
        spread = np.sqrt(STAGE_SD**2 + RATER_SD**2 + noises**2)
        figures = np.diff(ndtr((cuts - shifts[:, None]) / spread[:, None]))[:, 0]
    elif kind == "agreement":
        cuts, truth = GRADE_CUTS - 1, np.zeros(subjects, dtype=int)
        signal = rng.normal(0, SUBJECT_SD, subjects)
        figures = np.vectorize(_kappa_m)(SUBJECT_SD**2 / (SUBJECT_SD**2 + RATER_SD**2 + noises**2))
    else:
        cuts, truth = GRADE_CUTS, (rng.random(subjects) < 0.4) * 1
        signal = SEPARATION * truth + rng.normal(0, 1, subjects)
        aucs = [_auc(cuts - x, np.hypot(1, sd)) for x, sd in zip(own, noises[group], strict=True)]
        figures = np.reshape(aucs, (2, size)).mean(axis=1)
    scores = signal[:, None] + own + noises[group] * rng.standard_normal((subjects, 2 * size))
    subject, rater = np.indices(scores.shape).reshape(2, -1)
    table = pd.DataFrame(
        {
            "subject": subject,
            "rater": [f"R{j}" for j in rater],
            "rating": np.searchsorted(cuts, scores.ravel()),
            "group": np.array(["staff", "trainee"])[group[rater]],
            "truth": truth[subject],
        }
    )
    return table, figures[0] - figures[1]


def _kappa_m(rho: float, levels: int = 4) -> float:
    edges = ndtri(np.linspace(0, 1, levels + 1))
    normal = multivariate_normal(cov=[[1, rho], [rho, 1]], seed=0)
    same = sum(normal.cdf([edges[k + 1]] * 2, lower_limit=[edges[k]] * 2) for k in range(levels))
    return (levels * same - 1) / (levels - 1)


def _auc(cuts: FloatArray, sd: float) -> float:
    low, high = (np.diff(ndtr((cuts - x) / sd), prepend=0, append=1) for x in (0, SEPARATION))
    return low @ (1 - high.cumsum() + high / 2)


def systems(
    rates: Sequence[float],
    rng: Generator,
    questions: int = 400,
    checked: int = 40,
    judges: int = 3,
    favour: float = 0,
) -> pd.DataFrame:
    """Judges' verdicts on systems' answers to the same questions. They may favour the first."""
    ease, tables = rng.standard_normal(questions), []
    for number, rate in enumerate(rates):
        right = 0.8 * ease + 0.6 * rng.standard_normal(questions) < ndtri(rate)
        looks = np.where(right, 1.3, -1.1) + rng.normal(favour * (number == 0), 0.6, questions)
        verdicts = looks[:, None] + rng.normal(0, 0.8, (questions, judges)) > 0
        table = pd.DataFrame(verdicts * 1, columns=[f"J{j + 1}" for j in range(judges)])
        human = np.where(rng.permutation(questions) < checked, right, np.nan)
        tables.append(table.assign(system=f"S{number + 1}", question=range(questions), human=human))
    return pd.concat(tables, ignore_index=True).rename_axis("item").reset_index()
