"""Simulation-based calibration of nuts (Talts and others 2018).

Parameters drawn from the prior make ratings, and rank uniformly among a right posterior's draws.
The log-likelihood is ranked too, since it shows faults that single parameters miss (Modrak and
others 2023).
"""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import raterlens as rl
from raterlens.cli.output import write_picture
from raterlens.common.arrays import IntArray
from raterlens.data.rearranging import with_levels
from raterlens.diagnostics.plots.style import COLOURS, captioned, new_figure
from raterlens.models.core.model import Model, bind
from raterlens.models.core.simulating import complete_design
from raterlens.results.estimates import each_draw
from validation import bands, manual
from validation.keeping import replicates

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REPLICATES = 200
_MISS = 0.01  # for each model, over all its quantities
_CHAINS, _DRAWS = 3, 330  # every tenth draw is ranked


@dataclass(frozen=True)
class Trial:
    """`wrong` is fitted in place of the true model, to show that the check can fail."""

    model: Model
    subjects: int
    raters: int
    levels: int
    wrong: Model | None = None
    with_age: bool = False

    def __call__(self, number: int) -> dict[str, Any]:
        rng, raters = np.random.default_rng(number), self.model._simulated_raters(self.raters)
        ages = {"age": [i % 6 for i in range(self.subjects)]} if self.with_age else None
        blank = complete_design(self.subjects, raters, range(self.levels), ages, None)
        bound = bind(self.model, with_levels(blank, np.arange(len(blank)) % self.levels))
        levels, draw_prior = np.zeros(0, dtype=np.int64), bound.graph.prior_sampler(rng)
        # A level that nobody uses changes the prior. To choose by the ratings biases no rank.
        while len(np.unique(levels)) < self.levels:
            truth = draw_prior() if bound.priors_order_classes else bound.relabel(draw_prior())
            levels = bound.simulate(truth, rng).levels
        ratings = with_levels(blank, levels)
        fit = rl.fit(
            self.wrong or self.model,
            ratings,
            seed=number,
            chains=_CHAINS,
            draws=_DRAWS,
            starts=1,
            progress=False,
        )

        true, fitted, sample = (
            bind(self.model, ratings),
            fit.internals.bound,
            fit.internals.estimates.sample(99),
        )
        drawn = [fitted.evaluate(values)[0].sum() for values in each_draw(sample)]
        ranks = {"log-likelihood": int((drawn < true.evaluate(truth)[0].sum()).sum())}
        covered = []
        for name in (
            *fitted.settings.headline,
            "verdict_auc",
            "subject_variance",
            "rater_variance",
            "covariance",
            "odds_ratio",
        ):
            if name in fitted.quantities:
                quantity, table = fitted.quantities[name], fit.summary(name)
                wanted = np.ravel(true.quantities[name].compute(truth))
                below = (quantity.compute(sample).reshape(99, -1) < wanted).sum(axis=0)
                labels = [f"{name} {label}".strip() for label in quantity.flat_labels()]
                ranks |= dict(zip(labels, below.tolist(), strict=True))
                covered += list((table["lower"] <= wanted) & (wanted <= table["upper"]))
        return {"ranks": ranks, "coverage": float(np.mean(covered))}


# Under flat priors most studies would be of useless tests, whose classes cannot be told apart.
_KNOWN_TESTS = dict.fromkeys(("sensitivity", "specificity"), dict.fromkeys("1234", (8, 2)))
TRIALS = {
    "accuracy": Trial(rl.AccuracyModel(allowance=False, verdict="1"), 60, 4, 3),
    "tests": Trial(
        rl.DiagnosticTestModel(
            pairs=[("1", "2")], prevalence_covariates="age", priors=_KNOWN_TESTS, allowance=False
        ),
        120,
        4,
        2,
        with_age=True,
    ),
    "roc": Trial(rl.RocModel(), 60, 4, 3),
    "agreement": Trial(rl.AgreementModel(), 30, 6, 3),
    "staging": Trial(rl.StagingModel(), 40, 5, 3),
    "experts": Trial(rl.ExpertPanelModel(experts=["E1", "E2", "E3", "E4"]), 50, 4, 2),
    "wrong likelihood": Trial(rl.RocModel(), 60, 4, 3, rl.RocModel(dependence="independent")),
}


def section(folder: Path) -> manual.Section:
    header = "model", "subjects", "raters", "levels", "replicates", "quantities", "outside the band"
    rows: list[tuple[object, ...]] = [(*header, "95% intervals cover")]
    faults, all_ranks = [], {}
    for name, trial in TRIALS.items():
        found = replicates(trial, _REPLICATES, folder, name)
        all_ranks[name] = ranks = np.array([[*each["ranks"].values()] for each in found])
        strays = np.array([*found[0]["ranks"]])[bands.outside(ranks, _MISS)]
        covered = np.array([each["coverage"] for each in found])
        coverage = f"{covered.mean():.3f} ± {covered.std(ddof=1) / np.sqrt(len(found)):.3f}"
        design = trial.subjects, trial.raters, trial.levels
        rows.append((name, *design, *ranks.shape, len(strays), coverage))
        # Under a wrong model the two log-likelihoods are unlike, so only an estimate counts.
        counted = set(strays) - ({"log-likelihood"} if trial.wrong else set())
        if bool(counted) != bool(trial.wrong):
            faults.append(f"Calibration of {name}: outside the band are {strays.tolist()}.")
    write_picture(partial(_plot, all_ranks), manual.PICTURES / "calibration.png")
    return manual.Section({"calibration": manual.table(rows)}, faults)


def _plot(all_ranks: dict[str, IntArray]) -> "Figure":
    figure = new_figure(14, 3.2)
    panels = figure.subplots(1, len(all_ranks), sharey=True)
    for axes, (name, ranks) in zip(panels, all_ranks.items(), strict=True):
        low, high = np.array(bands.band(len(ranks), _MISS / ranks.shape[1])) / len(ranks)
        axes.fill_between(bands.SHARES, low - bands.SHARES, high - bands.SHARES, color="0.88")
        excess = bands.counts_below(ranks) / len(ranks) - bands.SHARES
        axes.plot(bands.SHARES, excess.T, color=COLOURS[0], linewidth=0.8)
        axes.set(title=name, xlabel="Rank of the truth")
    panels[0].set_ylabel("Share below, less expected")
    return captioned(figure, "Simulated studies. A line for each quantity; the band is grey.")
