"""Simulation-based calibration of the second stage (Talts and others 2018).

Coefficients drawn from its prior give every subject a true class, and some of those are shown to
it. The coefficients, and the figures counted from all the classes, must then rank uniformly among
its draws.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm
from scipy import sparse
from scipy.special import softmax

import raterlens as rl
from raterlens.correction.block import SURPRISES, true_classes
from raterlens.correction.stage import Stage
from raterlens.data.rearranging import with_codes
from raterlens.models.core.model import Model
from validation import bands, manual
from validation.keeping import replicates

_REPLICATES, _MISS, _RANKED = 1000, 0.01, 99


@dataclass(frozen=True)
class Trial:
    """The `verified` are at random, or the highest rated. A `wider` prior makes the truth."""

    model: Model
    levels: int
    verified: int
    highest: bool = False
    wider: float = 1.0

    def __call__(self, number: int) -> dict[str, Any]:
        rng, stage = np.random.default_rng(number), _stage(self.model, self.levels)
        codes, one = stage.bound.ratings.codes, rng.integers(len(stage.expected), size=1)
        order = np.argsort(
            -np.bincount(codes.subject, codes.level) * self.highest + rng.random(150) / 2
        )
        shown = np.isin(np.arange(len(order)), order[: self.verified])

        blank = stage.given(np.where(shown, 0, -1), one)  # its features do not depend on the class
        block = true_classes(blank.verified(), self.wider * blank.allowance.spread)
        surprise, *usual = pm.draw(block.free_RVs, random_seed=rng, mode="FAST_COMPILE")
        true = SURPRISES[surprise] * np.concatenate(usual)
        effects = sparse.hstack(list(blank.features.terms.values())) @ true
        chances = softmax(blank.expected[0] + effects.reshape(blank.expected[0].shape), axis=1)
        classes = rng.multinomial(1, chances[blank.kinds.of_subject]).argmax(axis=1)

        found, whole = (
            stage.given(x, one).run(rng, 100) for x in (np.where(shown, classes, -1), classes)
        )
        below = {"coefficients": found.coefficients.T[:_RANKED] < true}
        for name in stage.counting.tallies:
            draws = found.draws[name]
            noise = 1e-9 * rng.standard_normal(draws[:_RANKED].shape)  # to break ties
            wanted = whole.draws[name][0] + 1e-9 * rng.standard_normal(draws[0].shape)
            below[name] = (draws[:_RANKED] + noise < wanted)[..., -1]
        return {name: own.sum(axis=0).ravel().tolist() for name, own in below.items()}


@cache
def _stage(model: Model, levels: int) -> Stage:
    """Of a simulated study of 150 subjects and four raters."""
    cutpoints = np.linspace(-0.5, 0.5, levels - 1) + np.array([[0.9], [-0.9]])
    parameters = {"prevalence": 0.3, "cutpoints": cutpoints, "subject_scale": 0.5}
    ratings = rl.RocModel(raters="common").simulate(parameters, subjects=150, raters=4, seed=0)
    ratings = with_codes(ratings, unordered=isinstance(model, rl.LabelModel))
    return rl.fit(model, ratings, "map", starts=2, progress=False).internals.stage()


TRIALS = {
    "`accuracy`, 20 at random": Trial(rl.AccuracyModel(), 3, 20),
    "`accuracy`, the 50 highest rated": Trial(rl.AccuracyModel(), 3, 50, highest=True),
    "`tests`, 50 at random": Trial(rl.DiagnosticTestModel(), 2, 50),
    "`labels`, 50 at random": Trial(rl.LabelModel(), 3, 50),
    "`tests`, under a wrong prior": Trial(rl.DiagnosticTestModel(), 2, 50, wider=2),
}


def strays(found: list[dict[str, Any]]) -> np.ndarray:
    """For each coefficient and figure, whether its ranks leave the band."""
    return bands.outside(np.array([np.concatenate([*each.values()]) for each in found]), _MISS)


def section(folder: Path) -> manual.Section:
    rows: list[tuple[object, ...]] = [
        ("model, and who is verified", "replicates", "quantities", "outside the band")
    ]
    faults = []
    for number, (name, trial) in enumerate(TRIALS.items()):
        outside = strays(replicates(trial, _REPLICATES, folder, f"second stage {number}"))
        rows.append((name, _REPLICATES, len(outside), outside.sum()))
        if outside.any() != (trial.wider != 1):
            faults.append(f"Calibration of the second stage, {name}: {outside.sum()} are outside.")
    return manual.Section({"second-stage": manual.table(rows)}, faults)
