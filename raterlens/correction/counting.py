"""Figures as one would count them: verified subjects keep their class, and the rest are filled in.

A draw gives each unverified subject a class by their chances. It then weighs all subjects at
random, which is Rubin's (1981) Bayesian bootstrap, and adds the doubt of having only a sample.
"""

from collections.abc import Mapping

import numpy as np

from raterlens.common.arrays import BoolArray, FloatArray, IntArray, Values
from raterlens.correction.features import Kinds
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.quantity import Tally, t_over_z

MIXTURE = "mixture"  # among the draws of the tallies; see `Counter._mixture`

_MOST_DRAWN_CELLS = 30_000  # in a tally of levels; a larger one gets no intervals
_NEVER = 1e-11


class Counter:
    """Counts a model's tallies. `latent` has them against its own classes, by (set, ...)."""

    def __init__(
        self, bound: BoundModel, kinds: Kinds, tallies: Mapping[str, Tally], sets: Values
    ) -> None:
        self.kinds, self.tallies, self.ordered = kinds, tallies, not bound.takes_labels
        clusters = bound.ratings.codes.cluster
        self.by_cluster = bool(clusters and np.count_nonzero(clusters.counts()) > 1)
        self.classes, levels = bound.study.shape("class", "level")
        self.latent = {name: tally.latent(sets) for name, tally in tallies.items()}
        self.tables, self.uncounted = {}, {}
        for name, tally in tallies.items():
            rows, width = len(tally.rows), 1 if tally.shares == "classes" else levels
            self.tables[name] = kinds.table(
                tally.subject, tally.row * width + tally.level, rows * width
            )
            self.uncounted[name] = ~np.isin(
                np.arange(rows), np.setdiff1d(tally.row, tally.uncounted)
            )
        self.drawn = [
            name
            for name, tally in tallies.items()
            if self.ordered
            or tally.shares != "levels"
            or self.latent[name][0].size <= _MOST_DRAWN_CELLS
        ]
        # A value that is fixed at 0 or 1 rules out some results, and so some subjects' classes.
        fixed = bool(bound.study.priors.only_fixed())
        self.never = {name: own.max(axis=0) < _NEVER for name, own in self.latent.items() if fixed}

    def ruled_out(self) -> BoolArray:
        """By (kind, class), whether the known truth rules that class out."""
        ruled_out = np.zeros((len(self.kinds.first), self.classes), dtype=bool)
        for name, never in self.never.items():
            by_cell = never.mT if self.tallies[name].shares == "levels" else never
            ruled_out |= self.tables[name].T @ by_cell.reshape(-1, self.classes) > 0
        return ruled_out

    def estimate(self, chances: FloatArray, latent: FloatArray) -> Values:
        """The tallies, with unverified subjects shared out by `chances` of (kind, class, 1).

        `latent` has the first stage's chances likewise.
        """
        subjects, mixture = (
            self.kinds.sizes[:, None, None] * chances,
            self._mixture(chances, latent),
        )
        counted = {}
        for name in self.tallies:
            counts = self._counts(name, subjects)
            counts[:, self.uncounted[name]] = 0
            lacking = (1 - counts.sum(axis=-1, keepdims=True)).clip(0)  # of one whole subject
            modelled = self._modelled(name, self.latent[name].mean(axis=0, keepdims=True), mixture)
            counted[name] = self._shares(name, counts + lacking * modelled)[0]
        return counted

    def draws(
        self, chances: FloatArray, latent: FloatArray, set_of: IntArray, rng: np.random.Generator
    ) -> Values:
        """Draws of the tallies, from the true and the model's chances by (kind, class, draw)."""
        subjects, mixture = self._weighted_subjects(chances, rng), self._mixture(chances, latent)
        counted = {} if mixture is None else {MIXTURE: mixture}
        for name in self.drawn:
            counts = self._counts(name, subjects)
            if name == "prevalence" and counts.shape[1] > 1:
                expected = self._counts(name, subjects.sum(axis=1, keepdims=True) * chances)
                counts = expected + self._own_noise(name, chances, latent) * (counts - expected)
            # One more subject, at either end by chance. That gives the mid-p interval of a share,
            # which has a width even where a rater made no mistake.
            ends = self.ordered and self.tallies[name].shares == "levels"
            places = np.array([0, -1]) if ends else np.arange(counts.shape[-1])
            place = rng.choice(places, counts.shape[:-1])
            counts[*np.indices(place.shape, sparse=True), place] += rng.exponential(
                size=place.shape
            )
            if (rows := self.uncounted[name]).any():
                if self.tallies[name].shares == "classes":  # of no subject, so nothing is known
                    counts[:, rows] = rng.exponential(size=counts[:, rows].shape)
                else:
                    counts[:, rows] = self._modelled(
                        name, self.latent[name][:, rows][set_of], mixture
                    )
            counted[name] = self._shares(name, counts)
        return counted

    def _own_noise(self, name: str, chances: FloatArray, latent: FloatArray) -> FloatArray:
        """By (population, 1), how much to keep of the noise of drawing its subjects' classes.

        As far as that is doubt about the model's class, it is the population's own. The rest is
        doubt about what the model's class means, which all populations learn together, unless much
        of one is verified. How they differ in that is a term of the regression.
        """
        table, sizes, unknown = self.tables[name], self.kinds.sizes, self.kinds.truth < 0
        true, model = (
            table @ (sizes * unknown * (1 - (x**2).sum(axis=1)).mean(axis=-1))
            for x in (chances, latent)
        )
        members = table @ sizes
        alone = members / max(members.sum(), 1) + 2 * (table @ (sizes * ~unknown)) / members.clip(1)
        kept = model + alone * (true - model).clip(0)
        return np.sqrt((kept / true.clip(1e-12)).clip(max=1))[:, None]

    def _mixture(self, chances: FloatArray, latent: FloatArray) -> FloatArray | None:
        """Of two classes, by (draw, true class, model's class), the mixture that each is rated as.

        It has the same mean of the first stage's chances as the true class has.
        """
        if self.classes > 2:
            return None
        sizes = self.kinds.sizes
        in_true, (low, high) = (
            np.tensordot(sizes, x * latent[:, 1:], 1) / np.tensordot(sizes, x, 1).clip(1e-300)
            for x in (chances, latent)
        )
        higher = ((in_true - low) / np.where(high > low, high - low, 1)).clip(0, 1).T
        return np.stack([1 - higher, higher], axis=-1)

    def _modelled(self, name: str, latent: FloatArray, mixture: FloatArray | None) -> FloatArray:
        """In place of counts, the first stage's tally by (draw, row, ...), in the true classes."""
        if self.tallies[name].shares == "classes":
            return np.full_like(latent, 1 / self.classes)
        if mixture is None or self.tallies[name].shares != "levels":
            return latent
        return mixture[:, None] @ latent

    def _weighted_subjects(self, chances: FloatArray, rng: np.random.Generator) -> FloatArray:
        """By (kind, class, draw), the total weight of the subjects who are drawn into the class."""
        sizes, (kinds, classes, draws) = self.kinds.sizes.astype(int), chances.shape
        drawn, total, threshold = (
            np.zeros((kinds, draws), np.uint8),
            np.zeros(1),
            rng.random((kinds, draws)),
        )
        for d in range(classes - 1):
            drawn += threshold > (total := total + chances[:, d])
        subjects = (drawn[:, None] == np.arange(classes, dtype=np.uint8)[:, None]) * 1.0
        several = np.flatnonzero(sizes > 1)
        counts = rng.multinomial(sizes[several, None], chances[several].mT).mT
        if not self.by_cluster:
            subjects *= rng.exponential(size=(kinds, 1, draws))
            subjects[several] = rng.standard_gamma(counts)
            return subjects
        # Clusters are weighed whole, and so unevenly that a mean has Student's t interval.
        clusters = np.unique(self.kinds.cluster, return_inverse=True)[1]
        count = int(clusters.max()) + 1
        shape = ((count - 1) / t_over_z(count) ** 2 - 1) / count
        subjects[several] = counts
        return subjects * rng.standard_gamma(max(shape, 0.2), (count, 1, draws))[clusters]

    def _counts(self, name: str, subjects: FloatArray) -> FloatArray:
        """A tally's counts by (draw, row, ...), from `subjects` by (kind, class, draw)."""
        tally, (kinds, classes, draws) = self.tallies[name], subjects.shape
        counts = self.tables[name] @ subjects.reshape(kinds, -1)
        counts = counts.reshape(len(tally.rows), -1, classes, draws).transpose(3, 0, 2, 1)
        if tally.shares == "right":
            right = np.trace(counts, axis1=-2, axis2=-1)
            return np.stack([(counts.sum(axis=(-2, -1)) - right).clip(0), right], axis=-1)
        return counts[..., 0] if tally.shares == "classes" else counts

    def _shares(self, name: str, counts: FloatArray) -> FloatArray:
        if name in self.never:
            counts = np.where(self.never[name], 0, counts + 1e-300)
        return counts / counts.sum(axis=-1, keepdims=True)
