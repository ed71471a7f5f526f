"""Run the second stage on a fitted model: draw its coefficients, and count the figures."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from raterlens.common.arrays import FloatArray, IntArray, Values
from raterlens.common.workers import on_threads, raise_if_stopped
from raterlens.correction import stated
from raterlens.correction.block import Verified, draw_coefficients
from raterlens.correction.counting import Counter
from raterlens.correction.features import Features, Kinds
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.quantity import Allowance
from raterlens.models.parts.layout import ClassLayout

# Work is counted, and not timed, so that a seed gives one result anywhere.
_SETS, _SET_WORK = (5, 1000), 5e6
_DRAWS, _DRAW_WORK = (100, 4000), 1.2e8
_AT_ONCE = 300_000  # numbers in an array, so that the work stays in the processor's cache
_IMPOSSIBLE = -700.0  # a log chance


@dataclass(frozen=True)
class Counted:
    """The second stage's result. Tallies are by name, as the model's `Counting` has them."""

    estimate: Values
    draws: Values  # the same, by (draw, ...)
    chances: FloatArray  # (subject, class)
    coefficients: FloatArray  # (coefficient, draw)


def sets_wanted(bound: BoundModel) -> int:
    """At about how many sets of the first stage's parameters to run the second."""
    return min(
        int(np.clip(_SET_WORK / bound.gradient_cost, *_SETS)), bound.scoring_draws or _SETS[1]
    )


class Stage:
    """The second stage of one study.

    Args:
        sets: the first stage's parameters, along one leading axis.
        own: the study that was fitted, if new subjects have joined it in `bound` to be scored.
        allowance: in place of the model's.
    """

    def __init__(
        self,
        bound: BoundModel,
        sets: Values,
        own: ClassLayout | None = None,
        allowance: Allowance | None = None,
    ) -> None:
        assert bound.counting
        self.bound, self.counting, self.sets = bound, bound.counting, sets
        self.allowance = allowance or self.counting.allowance
        self.kinds = Kinds(bound, own or bound.study)
        self.counter = Counter(bound, self.kinds, self.counting.tallies, sets)

    def each_set(self) -> Iterator[Values]:
        for number in range(len(self.sets["prevalence"])):
            raise_if_stopped()
            yield {name: value[number] for name, value in self.sets.items()}

    @cached_property
    def _by_pattern(self) -> FloatArray:
        return np.array(
            [*map(self.bound.without_truth().class_chances(verdict=False), self.each_set())]
        )

    @cached_property
    def latent(self) -> FloatArray:
        """The first stage's chances by (set, kind, class), as if no subject's truth were known."""
        return self._by_pattern[:, self.kinds.pattern]

    def given(self, verified: IntArray, chosen: IntArray) -> "Stage":
        """This stage with another truth by subject, at the `chosen` sets of parameters."""
        sets = {name: value[chosen] for name, value in self.sets.items()}
        other = Stage(
            self.bound, sets, replace(self.bound.study, verified=verified), self.allowance
        )
        other._by_pattern = self._by_pattern[chosen]
        return other

    @cached_property
    def features(self) -> Features:
        return Features(self.bound, self.kinds, self.latent, self.allowance)

    @cached_property
    def expected(self) -> FloatArray:
        """The log chances of the true classes, by (set, kind, class), at coefficients of 0."""
        return np.where(self.counter.ruled_out(), _IMPOSSIBLE, self.features.expected)

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        return sparse.hstack(list(self.features.terms.values()), format="csr")

    def set_of(self, draws: int) -> IntArray:
        """By draw, its set of the first stage's parameters."""
        return np.arange(draws) * len(self.sets["prevalence"]) // draws

    def each_block[T](
        self, work: Callable[[FloatArray, slice], T], coefficients: FloatArray
    ) -> Iterator[T]:
        """Do `work` on the true classes' chances by (kind, class, draw), a few draws at a time.

        It is also told which draws those are. Verified subjects keep their truth.
        """
        set_of, size = self.set_of(coefficients.shape[1]), max(_AT_ONCE // self.expected[0].size, 4)
        expected = np.ascontiguousarray(np.moveaxis(self.expected, 0, -1))

        def block(first: int) -> T:
            draws = slice(first, first + size)
            return work(self._chances(coefficients[:, draws], expected[..., set_of[draws]]), draws)

        return on_threads(block, range(0, len(set_of), size))

    def chances_at(self, coefficients: FloatArray, draw: int) -> FloatArray:
        """The chances of the true classes by (subject, class), at one of the draws."""
        expected = self.expected[self.set_of(coefficients.shape[1])[draw], ..., None]
        return self._chances(coefficients[:, [draw]], expected)[self.kinds.of_subject, :, 0]

    def _chances(self, coefficients: FloatArray, expected: FloatArray) -> FloatArray:
        odds = (self._matrix @ coefficients).reshape(expected.shape)
        odds += expected
        np.exp(odds, out=odds)  # no log odds are large enough to overflow
        odds /= odds.sum(axis=1, keepdims=True)
        known = np.flatnonzero(self.kinds.truth >= 0)
        odds[known] = np.eye(self.counter.classes)[self.kinds.truth[known], :, None]
        return odds

    def run(self, rng: np.random.Generator, most_draws: int = _DRAWS[1]) -> Counted:
        tables = sum(self.counter.tables[name].nnz for name in self.counter.drawn)
        cells = sum(self.counter.latent[name][0].size for name in self.counter.drawn)
        work = 10 * (self.expected[0].size + cells) + self.counter.classes * tables
        set_of = self.set_of(int(np.clip(min(_DRAW_WORK / work, most_draws), *_DRAWS)))

        spread = self.bound.study.priors.numbers("allowance", self.allowance.spread, ()).item()
        coefficients = draw_coefficients(self.verified(), spread, set_of, rng)
        coefficients = coefficients[: self._matrix.shape[1]]
        counted = self._count(coefficients, set_of, rng)
        if not (figures := self.counting.stated):
            return counted
        latent = {own.tally: self.counter.latent[own.tally][set_of] for own in figures}
        targets = [stated.target(own, counted.draws, latent) for own in figures]
        coefficients = stated.moved_coefficients(coefficients, figures, targets, counted.draws)
        counted = self._count(coefficients, set_of, rng)
        stated.hold(figures, targets, counted.estimate, counted.draws)
        return counted

    def verified(self) -> Verified:
        """The data of the block."""
        kinds, classes = self.kinds, self.counter.classes
        known = np.flatnonzero(kinds.truth >= 0)
        counts = kinds.sizes[known, None].astype(int) * (
            kinds.truth[known, None] == np.arange(classes)
        )
        rows = (known[:, None] * classes + np.arange(classes)).ravel()
        terms = {name: term[rows] for name, term in self.features.terms.items()}
        verified = Verified(counts, self.expected[:, known], terms)
        return self._as_picked(verified) if self.bound.design.picked_offset else verified

    def _as_picked(self, verified: Verified) -> Verified:
        """Adjust for subjects who were picked by their class, which multiplies that class's odds.

        The factor is its number among them over its share among the others (Prentice and Pyke
        1979). That share moves with the coefficients, and is taken to do so linearly in its log.
        """
        others, classes = self.kinds.sizes * (self.kinds.truth < 0) + 1e-9, self.counter.classes
        chances = np.exp(self.expected)
        sizes = np.log(verified.counts.sum(axis=0).clip(1e-300)) - np.log(others @ chances)
        chances, tiled = chances.mean(axis=0), np.tile(np.arange(classes), len(verified.counts))
        weights = others[:, None] * chances / (others @ chances)
        # By (class, kind and class), the slope of the log of the share in each log odds.
        slopes = weights.T[..., None] * (np.eye(classes)[:, None] - chances)
        terms = {
            name: sparse.csr_array(term - (slopes.reshape(classes, -1) @ whole)[tiled])
            for (name, term), whole in zip(
                verified.features.items(), self.features.terms.values(), strict=True
            )
        }
        # The others are only a sample, so the shares among them are a little off.
        terms["picking"] = sparse.csr_array(
            np.eye(classes)[tiled] / np.sqrt((others @ chances).clip(0.1))
        )
        return Verified(verified.counts, verified.expected + sizes[:, None], terms)

    def _count(
        self, coefficients: FloatArray, set_of: IntArray, rng: np.random.Generator
    ) -> Counted:
        seed, total, parts = int(rng.integers(2**62)), np.zeros(1), []

        def count(chances: FloatArray, draws: slice) -> tuple[FloatArray, Values]:
            own_rng = np.random.default_rng([seed, draws.start])
            latent = np.moveaxis(self.latent[set_of[draws]], 0, -1)
            return chances.sum(axis=-1), self.counter.draws(chances, latent, set_of[draws], own_rng)

        for chances, tallies in self.each_block(count, coefficients):
            total = total + chances
            parts.append(tallies)
        # At the mean coefficients. The mean of the chances would lean to the long tail of doubt.
        expected = np.log(np.exp(self.expected).mean(axis=0))[..., None]
        typical = self._chances(coefficients.mean(axis=1, keepdims=True), expected)
        return Counted(
            self.counter.estimate(typical, self.latent.mean(axis=0)[..., None]),
            {name: np.concatenate([part[name] for part in parts]) for name in parts[0]},
            (total / len(set_of))[self.kinds.of_subject],
            coefficients,
        )
