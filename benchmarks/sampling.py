"""Sampling on the Holmquist slides, beside Stan and plain PyMC."""

import sys
from collections.abc import Iterator
from pathlib import Path
from time import process_time
from typing import Any
from unittest.mock import patch

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import ndtr

import raterlens as rl
from benchmarks.studies import wide_file
from benchmarks.timing import (
    CONTENDERS,
    RATERLENS,
    RUNS,
    Row,
    Run,
    aucs_of,
    middle,
    repeated,
    require_r,
    run,
    warm_up,
)
from raterlens.backend import chains
from raterlens.common.arrays import FloatArray
from raterlens.inference import sampling
from raterlens.inference.convergence import MOST_RHAT
from validation.simulated import markers

_SAME_AUC = 0.03


def beside_stan(folder: Path) -> Iterator[Row]:
    require_r("rstan")
    study = wide_file(ratings := rl.datasets.load("holmquist"), folder / "holmquist.csv")
    first = _command(study, 0, folder / "cache")
    stan = ["Rscript", CONTENDERS / "stan.R", CONTENDERS / "holmquist.stan", study]
    theirs = [run(*stan, seed, folder / "stan.rds", 2000) for seed in range(RUNS)]
    draws = [_answers(one.json()) for one in theirs]

    warm_up()
    ours, seconds = zip(*(_sampled(ratings, seed) for seed in range(RUNS)), strict=True)
    yield Row(
        "`roc` on Holmquist: effective draws a CPU second",
        sum(map(_effective, ours)) / sum(seconds),
        "",
        "Stan",
        sum(map(_effective, draws)) / sum(one.json()["cpu"] for one in theirs),
        *_agreement(np.concatenate(ours).mean(axis=(0, 1))[1:], draws),
        more_is_better=True,
    )
    work, agreement = (
        "`roc` on Holmquist, the first time, with compiling",
        _agreement(_aucs(first), draws),
    )
    yield Row(work, first.seconds, "s", "Stan", theirs[0].seconds, *agreement)


def accuracy_beside_stan(folder: Path) -> Iterator[Row]:
    require_r("rstan")
    study = wide_file(rl.datasets.load("holmquist"), folder / "holmquist.csv")
    stan = ["Rscript", CONTENDERS / "stan.R", CONTENDERS / "accuracy.stan", study, 0]
    run(*stan, folder / "stan.rds", 0)
    theirs = run(*stan, folder / "stan.rds", 1000)
    ours = repeated(RATERLENS, "accuracy", study, "--json")
    agreement = _agreement(aucs_of(ours.json(), "latent_auc"), [_answers(theirs.json())])
    work = "`accuracy` on Holmquist"
    yield Row(work, ours.seconds, "s", "Stan, already compiled", theirs.seconds, *agreement)


def five_stages(folder: Path) -> Iterator[Row]:
    study = wide_file(rl.datasets.load("holmquist"), folder / "holmquist.csv")
    runs = [run(RATERLENS, "staging", study, "--seed", seed, "--json") for seed in range(RUNS)]
    rhat = max(one.json()["convergence"]["max_rhat"] for one in runs)
    work, answer = "`staging` on Holmquist, five stages", f"R-hat at most {rhat:.3f}"
    yield Row(work, middle(runs).seconds, answer=answer, agrees=rhat <= MOST_RHAT)


def beside_pymc(folder: Path) -> Iterator[Row]:
    study = wide_file(rl.datasets.load("holmquist"), folder / "holmquist.csv")
    ours, theirs = [], []
    for seed in range(RUNS + 1):  # the first fills the caches
        ours.append(_command(study, seed, None))
        theirs.append(run(sys.executable, CONTENDERS / "plain_pymc.py", study, seed))
    agreement = _agreement(_aucs(middle(ours[1:])), [_answers(one.json()) for one in theirs])
    work, seconds = "`roc` on Holmquist", middle(theirs[1:]).seconds
    yield Row(work, middle(ours[1:]).seconds, "s", "plain PyMC", seconds, *agreement)


def _command(study: Path, seed: int, cache: Path | None) -> Run:
    return run(RATERLENS, "roc", study, "--seed", seed, "--json", cache=cache)


def _aucs(command: Run) -> list[float]:
    return aucs_of(command.json())


def _sampled(ratings: rl.Ratings, seed: int) -> tuple[FloatArray, float]:
    """Draws as `_answers` gives them, and the CPU seconds of all tuning and sampling."""
    seconds = []

    def run_chains(*arguments: Any) -> Any:
        start, result = process_time(), chains.run_chains(*arguments)
        seconds.append(process_time() - start)
        return result

    with patch.object(sampling, "run_chains", run_chains):
        posterior = rl.fit(rl.RocModel(), ratings, seed=seed, draws=2000, progress=False).datatree
    prevalence, auc = (posterior["posterior"][name].to_numpy() for name in ("prevalence", "auc"))
    return np.concatenate([prevalence[..., 1:], auc], axis=-1), sum(seconds)


def _answers(draws: dict[str, Any]) -> FloatArray:
    """A peer's prevalence and AUCs by (chain, draw, quantity), with the classes put in order."""
    spread = np.hypot(1, draws["scale"])[..., None, None]
    shares = np.diff(ndtr(np.array(draws["cutpoints"]) / spread), prepend=0, append=1)
    low, high = shares[:, :, 0], shares[:, :, 1]
    auc = (low * (1 - high.cumsum(axis=-1) + high / 2)).sum(axis=-1)
    answers = np.concatenate([np.array(draws["prevalence"])[..., None], auc], axis=-1)
    mirrored = ((high - low) @ np.arange(shares.shape[-1])).mean(axis=-1, keepdims=True) < 0
    return np.where(mirrored, 1 - answers, answers)


def _effective(answers: FloatArray) -> float:
    return float(np.min(array_stats.ess(np.moveaxis(answers, -1, 0), method="bulk")))


def _agreement(aucs: Any, theirs: list[FloatArray]) -> tuple[str, bool]:
    gap = np.abs(np.concatenate(theirs).mean(axis=(0, 1))[1:] - aucs).max()
    return f"AUCs within {gap:.3f}", bool(gap < _SAME_AUC)


def seven_markers(folder: Path) -> Iterator[Row]:
    """Beside the same study with each marker in five bins, which keeps far less of it."""
    aucs = [0.95, 0.9, 0.88, 0.85, 0.8, 0.75, 0.7]
    table = markers(1000, aucs, np.random.default_rng(27), shared=0.25, pair=0.7)
    table.drop(columns="truth").to_csv(study := folder / "markers.csv", index=False)
    warm_up()
    ours, binned = (
        repeated(RATERLENS, "accuracy", study, "--json", *flags) for flags in ((), ("--bins", 5))
    )
    rhat = ours.json()["convergence"]["max_rhat"]
    work, answer = "`accuracy` on seven markers of 1,000 subjects", f"largest R-hat {rhat:.3f}"
    yield Row(work, ours.seconds, "s", "in five bins", binned.seconds, answer, rhat < MOST_RHAT)
