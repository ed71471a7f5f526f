"""The label model's likelihood in NumPy, and its EM: a crowd's matrices are too large to trace.

With the priors, EM finds the mode in logs and logits of the pooling's parameters, with the raters'
matrices integrated out given the expected counts (Minka 2000). The matrices are then their
posterior means. Every number in a prior is read from the model's block.

Arrays by rater or by pattern are kept in Fortran's order. NumPy's inner loops then run along that
long axis, and not along the few labels, which is several times quicker.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from scipy import sparse
from scipy.special import digamma, gammaln, xlogy

from raterlens.common.arrays import WHOLE, FloatArray, Values
from raterlens.likelihood.design import Patterns
from raterlens.likelihood.terms import Terms
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.functions import EmResult
from raterlens.models.core.graph import Parameter, Space
from raterlens.models.labels.quantities import labels_in_use
from raterlens.models.parts.layout import ClassLayout
from raterlens.models.parts.matrices import cutpoints_for

_MOST_STEPS, _MOST_WORK = 5000, 2e9  # the second counts numbers touched in one run
_LEAST_STEPS = 100
_SETTLED = {False: 1e-7, True: 1e-4}  # by `with_prior`
_RANDOM_STARTS = 30
# The factors of the odds, each with the sum over the cells (rater, class, label) that it acts on.
_FACTORS = {"typical": "jdk->dk", "skill": "jdd->j", "liking": "jdk->jk"}
_DRAWS, _WARM_UP, _MOST_DRAWN_CELLS = 300, 20, 30_000
_GROWTH = 2.0  # of the longest extrapolation that is allowed, each time that it is taken
_LONGEST = 64.0


class CategoricalLikelihood:
    """The `Likelihood` of labels, by sparse products of the votes and the raters' matrices."""

    def space(self, bound: BoundModel) -> Space:
        parameters = []
        for variable in bound.graph.parameters:
            shape = bound.study.shape(*bound.dims[name := variable.name])
            if name in ("prevalence", "typical", "misclassification"):
                parameters.append(
                    Parameter(name, shape, (*shape[:-1], shape[-1] - 1), "logit", False)
                )
            else:
                parameters.append(Parameter(name, shape, shape, "log", False))
        space = Space(parameters, bound.settings.idle)
        if bound.study.form.numbered:  # a label that a rater lacks is no parameter
            space.n_free -= bound.study.form.classes * int((~labels_in_use(bound.ratings)).sum())
        return space

    def terms(self, bound: BoundModel, values: Values) -> Terms:
        cutpoints = cutpoints_for(values["misclassification"]).swapaxes(0, 1)
        zeros = np.zeros((bound.study.form.classes, len(bound.study.rater_of_cell)))
        picked = np.ones(bound.design.picked_offset * bound.study.form.classes)
        prevalence = np.append(values["prevalence"], picked)
        return Terms(prevalence, cutpoints, zeros, zeros, zeros[:, 0], zeros[:, 0])

    def evaluate(self, bound: BoundModel, values: Values, patterns: Patterns) -> tuple[Any, Any]:
        em = label_em(bound)
        em = em if patterns is em.patterns else LabelEm(bound.study, patterns, em.priors)
        by_pattern, chances = em.expect(values)
        return by_pattern[patterns.pattern_of], chances[..., None]

    def by_pattern(self, bound: BoundModel, values: Values) -> FloatArray:
        leading = values["misclassification"].shape[:-3]
        sets = ({name: value[i] for name, value in values.items()} for i in np.ndindex(leading))
        return np.reshape([label_em(bound).expect(own)[0] for own in sets], (*leading, -1))

    def em(self, bound: BoundModel) -> "LabelEm":
        return LabelEm(bound.study, bound.patterns, bound.graph.hyperparameters())


def label_em(bound: BoundModel) -> "LabelEm":
    return cast(LabelEm, bound.em)


class LabelEm:
    def __init__(self, study: ClassLayout, patterns: Patterns, priors: Values) -> None:
        self.study, self.patterns, self.priors = study, patterns, priors
        self.raters, self.classes, self.labels = study.shape("rater", "class", "level")
        self.weights = np.bincount(patterns.pattern_of).astype(float)
        entry, times = patterns.readings.T
        column = study.rater_of_cell[patterns.entries[:, 0]] * self.labels + patterns.entries[:, 2]
        shape = len(self.weights), self.raters * self.labels
        worth = times * patterns.entries[entry, 5] / WHOLE
        self.votes = sparse.csr_array((worth, column[entry], patterns.bounds), shape)
        self._by_label = self.votes.T.tocsr()
        self._log_factors = np.asfortranarray(patterns.log_factors[0])
        populations = np.arange(len(np.atleast_2d(priors["prevalence"])))
        self._members = (populations[:, None] == patterns.populations).astype(float)

    def expect(self, values: Values) -> tuple[FloatArray, FloatArray]:
        """Each pattern's log-likelihood, and its probability of each class."""
        logs = np.log(values["misclassification"].clip(1e-300)).swapaxes(1, 2)
        joint = np.asfortranarray(self.votes @ logs.reshape(-1, self.classes))
        joint += self._log_factors
        joint += (np.log(np.atleast_2d(values["prevalence"]).clip(1e-300)).T @ self._members).T
        peak = joint.max(axis=1, keepdims=True)
        odds = np.exp(joint - peak)
        total = _totals(odds)
        return (peak + np.log(total))[:, 0], odds / total

    def counts(self, subjects: FloatArray) -> FloatArray:
        """Ratings by (rater, class, label), from subjects by (pattern, class)."""
        counts = (self._by_label @ subjects).reshape(self.raters, self.labels, -1)
        return np.asfortranarray(counts.swapaxes(1, 2))

    def starts(self, count: int | None, rng: np.random.Generator) -> list[FloatArray]:
        """The shares of the votes, where classes are named; then random ones."""
        starts = []
        if not self.study.form.numbered:
            starts.append(self.votes @ np.tile(np.eye(self.labels), (self.raters, 1)) + 1e-9)
        for _ in range((count or len(starts) or _RANDOM_STARTS) - len(starts)):
            matrices = rng.dirichlet(np.ones(self.labels), (self.raters, self.classes))
            even = np.ones(self.priors["prevalence"].shape)
            starts.append(self.expect({"misclassification": matrices, "prevalence": even})[1])
        possible = [start * np.exp(self.patterns.log_factors[0]) for start in starts]
        return [start / start.sum(axis=1, keepdims=True) for start in possible]

    def run(
        self, start: FloatArray, with_prior: bool, weights: FloatArray | None = None
    ) -> EmResult:
        weights, chances = self.weights if weights is None else weights, start
        values = self.neutral(self.counts(chances * weights[:, None]))
        size = self.classes * (self.votes.nnz + 30 * self.raters * self.labels)

        def step(values: Values) -> Values:
            return self.maximise(self.expect(values)[1] * weights[:, None], values, with_prior)

        values = self.maximise(chances * weights[:, None], values, with_prior)
        steps = int(np.clip(_MOST_WORK / size, _LEAST_STEPS, _MOST_STEPS))
        # Without the priors, a chance may be on its way to 0, where its log cannot be followed.
        values, converged = _iterate(step, values, _change, _SETTLED[with_prior], steps, with_prior)
        log_prior = self._log_prior(values) if with_prior else 0.0
        return EmResult(values, float(self.expect(values)[0] @ weights + log_prior), converged)

    def neutral(self, counts: FloatArray) -> Values:
        """Where the pooling's parameters start."""
        if self.study.form.numbered:
            return {}
        return {
            "typical": _normalised(counts.sum(axis=0) + self.priors["typical"]),
            "skill": np.ones(self.raters),
            "liking": np.ones((self.raters, self.labels), order="F"),
            "pooling": np.array(self.priors["pooling"]),
        }

    def maximise(self, subjects: FloatArray, values: Values, with_prior: bool) -> Values:
        """The M-step, from the expected subjects by (pattern, class)."""
        counts, sizes = self.counts(subjects), self._sizes(subjects)
        if with_prior:
            values = values if self.study.form.numbered else self._pooled(counts, values)
            counts, sizes = counts + self._concentrations(values), sizes + self.priors["prevalence"]
        return values | {"misclassification": _normalised(counts), "prevalence": _normalised(sizes)}

    def draws_about(self, mode: Values, rng: np.random.Generator) -> Values | None:
        """Posterior draws by Gibbs sampling, with only the amount of pooling held at its mode."""
        if mode["misclassification"].size > _MOST_DRAWN_CELLS:
            return None
        values, kept = mode, []
        for _ in range(_WARM_UP + _DRAWS):
            subjects = self._drawn_subjects(self.expect(values)[1], rng)
            counts = self.counts(subjects)
            values = values if self.study.form.numbered else self._redrawn(counts, values, rng)
            shapes = {
                "misclassification": counts + self._concentrations(values),
                "prevalence": self._sizes(subjects) + self.priors["prevalence"],
            }
            values = values | {k: _normalised(_gamma(v, rng)) for k, v in shapes.items()}
            kept.append(values)
        return {name: np.stack([each[name] for each in kept[_WARM_UP:]])[None] for name in mode}

    def _drawn_subjects(self, chances: FloatArray, rng: np.random.Generator) -> FloatArray:
        """By (pattern, class), a multinomial draw. A lone subject needs only one random number."""
        passed = rng.random(len(chances)) > chances.T[:-1].cumsum(axis=0)
        subjects = np.eye(self.classes)[passed.sum(axis=0)]
        several = np.flatnonzero(self.weights > 1)
        subjects[several] = rng.multinomial(self.weights[several].astype(int), chances[several])
        return subjects

    def _redrawn(self, counts: FloatArray, values: Values, rng: np.random.Generator) -> Values:
        """The random counterpart of `_pooled`, by auxiliary counts (Teh and others 2006)."""
        priors, values = self.priors, dict(values)
        shares = values["pooling"] * _normalised(self._odds(values))
        tables = _table_counts(counts, shares, priors["misclassification"], rng)
        # A Dirichlet is independent Gammas, normalised.
        values["typical"] = (
            values["typical"] * rng.standard_gamma(priors["typical"].sum(-1))[:, None]
        )
        for name, total in _FACTORS.items():
            totals = _gamma(_totals(tables), rng)
            expected = np.einsum(total, totals * _normalised(self._odds(values))) / values[name]
            rate = expected + (1 if name == "typical" else priors[name])
            shape = np.einsum(total, tables) + priors[name]
            values[name] = (_gamma(shape, rng) / rate).clip(1e-100)
        return values | {"typical": _normalised(values["typical"])}

    def _sizes(self, subjects: FloatArray) -> FloatArray:
        return (self._members @ subjects).reshape(self.priors["prevalence"].shape)

    def _odds(self, values: Values) -> FloatArray:
        odds = np.multiply(values["typical"], values["liking"][:, None], order="F")
        for label in range(self.labels):
            odds[:, label, label] *= values["skill"]
        return odds

    def _concentrations(self, values: Values) -> FloatArray:
        if self.study.form.numbered:
            return self.priors["misclassification"]
        return (
            values["pooling"] * _normalised(self._odds(values)) + self.priors["misclassification"]
        )

    def _pooled(self, counts: FloatArray, values: Values) -> Values:
        """One fixed-point step in each of the pooling's parameters.

        `tables` is how many of the ratings speak for the expected matrix, and not only for the
        rater's own. Each factor of the odds is scaled until it expects as many as it has.
        """
        priors, floor, values = self.priors, self.priors["misclassification"], dict(values)
        shares = values["pooling"] * _normalised(self._odds(values))
        tables = shares * (digamma(counts + shares + floor) - digamma(shares + floor))
        totals, whole = _totals(tables), values["pooling"] + floor * self.labels
        spent = (digamma(_totals(counts) + whole) - digamma(whole)).sum()
        values["pooling"] = np.array((totals.sum() + 1) / (spent + 1 / priors["pooling"]))

        for name, total in _FACTORS.items():
            expected = np.einsum(total, totals * _normalised(self._odds(values))) / values[name]
            rate = priors[name].sum(axis=-1, keepdims=True) if name == "typical" else priors[name]
            values[name] = (np.einsum(total, tables) + priors[name]) / (expected + rate)
        return values | {"typical": _normalised(values["typical"])}

    def _log_prior(self, values: Values) -> float:
        """The log prior of the matrices and the prevalence, in logits, which ranks optima."""
        total = 0.0
        for name, shape in (
            ("misclassification", self._concentrations(values)),
            ("prevalence", self.priors["prevalence"]),
        ):
            total += (
                xlogy(shape, values[name]).sum()
                + gammaln(shape.sum(-1)).sum()
                - gammaln(shape).sum()
            )
        return total


def _table_counts(
    counts: FloatArray, shares: FloatArray, floor: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """How many of each cell's ratings open a table in the Chinese restaurant process.

    Each does so with chance share / (share + floor + the earlier ratings in its cell).
    """
    if (counts % 1).any():  # of ratings that err together
        counts = np.floor(counts + rng.random(counts.shape))
    used = np.flatnonzero(counts.ravel("F"))
    sizes, share = counts.ravel("F")[used].astype(int), shares.ravel("F")[used]
    firsts = sizes.cumsum() - sizes
    whole = np.repeat(share + floor - firsts, sizes)
    whole += np.arange(len(whole))
    whole *= rng.random(len(whole))
    tables = np.zeros(counts.size)
    tables[used] = np.add.reduceat(whole < np.repeat(share, sizes), firsts, dtype=np.int32)
    return tables.reshape(counts.shape, order="F")


def _gamma(shape: FloatArray, rng: np.random.Generator) -> FloatArray:
    return rng.standard_gamma(shape.T).T


def _change(before: Values, after: Values) -> float:
    """The largest in any chance, or in the log of the pooling."""
    chances = np.abs(after["misclassification"] - before["misclassification"]).max()
    return float(max(chances, abs(np.log(after.get("pooling", 1) / before.get("pooling", 1)))))


def _normalised(counts: FloatArray) -> FloatArray:
    """Shares along the last axis. A row with no counts is even."""
    counts = counts + 1e-300
    return counts / _totals(counts)


def _totals(counts: FloatArray) -> FloatArray:
    return counts.sum(axis=-1, keepdims=True)


def _iterate(
    step: Callable[[Values], Values],
    values: Values,
    change: Callable[[Values, Values], float],
    tolerance: float,
    most_steps: int,
    accelerate: bool,
) -> tuple[Values, bool]:
    """Repeat a step: the last values, and whether it changed them by under the `tolerance`.

    With `accelerate`, every two steps are extrapolated in logs (SQUAREM; Varadhan and Roland 2008).
    Values must then be positive, and `step` must accept shares that do not quite sum to 1.
    """
    longest = 1.0
    for _ in range(-(-most_steps // (3 if accelerate else 2))):
        first = step(values)
        second = step(first)
        if change(first, second) < tolerance:
            return second, True
        if not accelerate:
            values = second
            continue
        logs = {k: [np.log(each[k]) for each in (values, first, second)] for k in values}
        slope = {k: x[1] - x[0] for k, x in logs.items()}
        bend = {k: x[2] - 2 * x[1] + x[0] for k, x in logs.items()}
        length = np.clip(_norm(slope) / max(_norm(bend), 1e-300), 1, longest)
        longest = min(longest * _GROWTH, _LONGEST) if length == longest else longest
        moves = {k: (2 * length * slope[k] + length**2 * bend[k]).clip(-2, 2) for k in values}
        values = step({k: values[k] * np.exp(moves[k]) for k in values})
    return values, False


def _norm(values: Values) -> float:
    return float(np.sqrt(sum((part**2).sum() for part in values.values())))
