"""EM for the label model. A crowd's matrices have too many cells for L-BFGS.

With the priors, it finds the mode in logs and logits of the pooling's parameters, with the raters'
matrices integrated out given the expected counts (Minka 2000). The matrices are then their
posterior means. Every number in a prior is read from the model's block.
"""

import numpy as np
from scipy import sparse
from scipy.special import digamma, gammaln, xlogy

from raterlens.common.arrays import FloatArray, Values
from raterlens.likelihood.design import Patterns
from raterlens.models.binding.conjugate import ConjugateEm, EmResult
from raterlens.models.binding.fixed_point import iterate
from raterlens.models.layout.classes import ClassLayout

_MOST_STEPS, _MOST_WORK = 5000, 2e9  # the second counts numbers touched in one run
_LEAST_STEPS = 100
_SETTLED = {False: 1e-7, True: 1e-4}  # by `with_prior`
_RANDOM_STARTS = 30
# The factors of the odds, each with the sum over the cells (rater, class, label) that it acts on.
_FACTORS = {"typical": "jdk->dk", "skill": "jdd->j", "liking": "jdk->jk"}
_DRAWS, _WARM_UP, _MOST_DRAWN_CELLS = 300, 20, 30_000


class LabelEm(ConjugateEm):
    def __init__(self, study: ClassLayout, patterns: Patterns, priors: Values) -> None:
        self.study, self.patterns, self.priors = study, patterns, priors
        self.raters, self.classes, self.labels = study.shape("rater", "class", "level")
        self.weights = np.bincount(patterns.pattern_of).astype(float)
        entry, times = patterns.readings.T
        column = study.rater_of_cell[patterns.entries[:, 0]] * self.labels + patterns.entries[:, 2]
        shape = len(self.weights), self.raters * self.labels
        self.votes = sparse.csr_array((times.astype(float), column[entry], patterns.bounds), shape)
        self._by_label = self.votes.T.tocsr()
        self._populations = np.eye(len(np.atleast_2d(priors["prevalence"])))[patterns.populations]

    def expect(self, values: Values) -> tuple[FloatArray, FloatArray]:
        """Each pattern's log-likelihood, and its probability of each class."""
        logs = np.log(values["misclassification"].clip(1e-300)).swapaxes(1, 2)
        joint = self.votes @ logs.reshape(-1, self.classes) + self.patterns.log_factors[0]
        joint += np.log(np.atleast_2d(values["prevalence"]).clip(1e-300))[self.patterns.populations]
        peak = np.asfortranarray(joint).max(axis=1, keepdims=True)
        odds = np.exp(joint - peak)
        total = _totals(odds)
        return (peak + np.log(total))[:, 0], odds / total

    def counts(self, subjects: FloatArray) -> FloatArray:
        """Ratings by (rater, class, label), from subjects by (pattern, class)."""
        return (self._by_label @ subjects).reshape(self.raters, self.labels, -1).swapaxes(1, 2)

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
        values, converged = iterate(step, values, _change, _SETTLED[with_prior], steps, with_prior)
        log_prior = self._log_prior(values) if with_prior else 0.0
        return EmResult(values, float(self.expect(values)[0] @ weights + log_prior), converged)

    def neutral(self, counts: FloatArray) -> Values:
        """Where the pooling's parameters start."""
        if self.study.form.numbered:
            return {}
        return {
            "typical": _normalised(counts.sum(axis=0) + self.priors["typical"]),
            "skill": np.ones(self.raters),
            "liking": np.ones((self.raters, self.labels)),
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
        """By Gibbs sampling, with only the amount of pooling held at its mode."""
        if mode["misclassification"].size > _MOST_DRAWN_CELLS:
            return None
        values, kept = mode, []
        for _ in range(_WARM_UP + _DRAWS):
            drawn = rng.multinomial(self.weights.astype(int), self.expect(values)[1])
            subjects = drawn.astype(float)
            counts = self.counts(subjects)
            values = values if self.study.form.numbered else self._redrawn(counts, values, rng)
            shapes = {
                "misclassification": counts + self._concentrations(values),
                "prevalence": self._sizes(subjects) + self.priors["prevalence"],
            }
            values = values | {k: _normalised(rng.standard_gamma(v)) for k, v in shapes.items()}
            kept.append(values)
        return {name: np.stack([each[name] for each in kept[_WARM_UP:]])[None] for name in mode}

    def _redrawn(self, counts: FloatArray, values: Values, rng: np.random.Generator) -> Values:
        """The random counterpart of `_pooled`, by auxiliary counts (Teh and others 2006)."""
        priors, values = self.priors, dict(values)
        shares = (values["pooling"] * _normalised(self._odds(values))).ravel()
        # A rating is evidence with chance share / (share + floor + earlier ratings in its cell).
        sizes = counts.ravel().astype(int)
        ends = sizes.cumsum()
        whole = np.repeat(shares + priors["misclassification"] - (ends - sizes), sizes)
        whole += np.arange(ends[-1])
        whole *= rng.random(ends[-1])
        so_far = np.append(0, (whole < np.repeat(shares, sizes)).cumsum())
        evidence = (so_far[ends] - so_far[ends - sizes]).reshape(counts.shape).astype(float)
        # A Dirichlet is independent Gammas, normalised.
        values["typical"] = (
            values["typical"] * rng.standard_gamma(priors["typical"].sum(-1))[:, None]
        )
        for name, total in _FACTORS.items():
            totals = rng.standard_gamma(_totals(evidence))
            expected = np.einsum(total, totals * _normalised(self._odds(values))) / values[name]
            rate = expected + (1 if name == "typical" else priors[name])
            values[name] = (
                rng.standard_gamma(np.einsum(total, evidence) + priors[name]) / rate
            ).clip(1e-100)
        return values | {"typical": _normalised(values["typical"])}

    def _sizes(self, subjects: FloatArray) -> FloatArray:
        return (self._populations.T @ subjects).reshape(self.priors["prevalence"].shape)

    def _odds(self, values: Values) -> FloatArray:
        skill = 1 + (values["skill"][:, None, None] - 1) * np.eye(self.labels)
        return values["typical"] * values["liking"][:, None] * skill

    def _concentrations(self, values: Values) -> FloatArray:
        if self.study.form.numbered:
            return self.priors["misclassification"]
        return (
            values["pooling"] * _normalised(self._odds(values)) + self.priors["misclassification"]
        )

    def _pooled(self, counts: FloatArray, values: Values) -> Values:
        """One fixed-point step in each of the pooling's parameters.

        `evidence` is how many of the ratings speak for the expected matrix, and not only for the
        rater's own. Each factor of the odds is scaled until it expects as many as it has.
        """
        priors, floor, values = self.priors, self.priors["misclassification"], dict(values)
        shares = values["pooling"] * _normalised(self._odds(values))
        evidence = shares * (digamma(counts + shares + floor) - digamma(shares + floor))
        totals, whole = _totals(evidence), values["pooling"] + floor * self.labels
        spent = (digamma(_totals(counts) + whole) - digamma(whole)).sum()
        values["pooling"] = np.array((totals.sum() + 1) / (spent + 1 / priors["pooling"]))

        for name, total in _FACTORS.items():
            expected = np.einsum(total, totals * _normalised(self._odds(values))) / values[name]
            rate = priors[name].sum(axis=-1, keepdims=True) if name == "typical" else priors[name]
            values[name] = (np.einsum(total, evidence) + priors[name]) / (expected + rate)
        return values | {"typical": _normalised(values["typical"])}

    def _log_prior(self, values: Values) -> float:
        """Of the matrices and the prevalence, in logits, by which optima are ranked."""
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


def _change(before: Values, after: Values) -> float:
    """The largest in any chance, or in the log of the pooling."""
    chances = np.abs(after["misclassification"] - before["misclassification"]).max()
    return float(max(chances, abs(np.log(after.get("pooling", 1) / before.get("pooling", 1)))))


def _normalised(counts: FloatArray) -> FloatArray:
    """Shares along the last axis. A row with no counts is even."""
    counts = counts + 1e-300
    return counts / _totals(counts)


def _totals(counts: FloatArray) -> FloatArray:
    """Sums along the last axis, which is kept. On a short axis, `sum` is five times slower."""
    return np.einsum("...k->...", counts)[..., None]
