"""What the model of diagnostic tests reports."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, softmax

from raterlens.common.arrays import FloatArray, IntArray, Values
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.priors import ACCURACIES, beta_parameters, fixed_value
from raterlens.models.core.quantity import Allowance, Counting, Quantity, Support, Tally
from raterlens.models.parts.curves import of_calls
from raterlens.models.parts.quantities import (
    mean_prevalence,
    of_prevalence,
    prevalence_tallies,
    rater_tally,
    stated_accuracy,
    stated_prevalence,
    subject_tally,
)
from raterlens.models.tests.layout import FLAT, Split, TestLayout, priors_by_row
from raterlens.models.tests.rules import Rule

# From nine real studies. `validation/real_truth.py` scores it, and its neighbours.
ALLOWANCE = Allowance(unseen=0.04, seen=0.04, spread=0.62)

_MOST_OPEN = 0.02  # the share of subjects for whom a counted rule may have no result
_EFFECTS = np.linspace(-6.5, 6.5, 131)


def accuracies(study: TestLayout, values: Values, name: str) -> FloatArray:
    """A sensitivity or a specificity, by (..., subgroup, test)."""
    parts = [values[key] for key in (name, f"subgroup_{name}") if key in values]
    return np.concatenate(parts, axis=-1)[..., study.accuracy_rows]


def positive_chances(study: TestLayout, values: Values) -> FloatArray:
    """The chance of a positive result, by (..., class, subgroup, test)."""
    chances = 1 - accuracies(study, values, "specificity"), accuracies(study, values, "sensitivity")
    return np.stack(chances, axis=-3)


class _Entries:
    """An entry is a test in one of its own subgroups."""

    def __init__(self, study: TestLayout) -> None:
        self.study, splits = study, study.splits
        entries = [(j, k) for j, split in enumerate(splits) for k in range(len(split.labels))]
        self.tests = [j for j, _ in entries]
        self.within = np.array(
            [splits[j].of_subgroup == k for j, k in entries]
        )  # (entry, subgroup)
        self.keys = {
            "rater": [study.coords["rater"][j] for j in self.tests],
            "subgroup": [splits[j].labels[k] for j, k in entries],
        }
        # By (test, subgroup), the entry.
        self.of_test = np.array(
            [np.searchsorted(self.tests, j) + s.of_subgroup for j, s in enumerate(splits)]
        )

    def accuracies(self, name: str, values: Values) -> FloatArray:
        """A sensitivity or a specificity, by (..., entry)."""
        return accuracies(self.study, values, name)[..., self.within.argmax(axis=1), self.tests]


class _Cells:
    """A cell is the subjects of one subgroup in one population."""

    def __init__(self, study: TestLayout, entries: _Entries) -> None:
        self.study, self.within, strata = study, entries.within, study.strata
        shape = self.within.shape[1], len(study.population_shares)
        self.of_stratum = np.ravel_multi_index((strata.subgroup, strata.population), shape)
        self.sizes = np.bincount(self.of_stratum, strata.sizes, shape[0] * shape[1]).reshape(shape)

    def prevalence(self, values: Values) -> FloatArray:
        """The prevalence of the model's class 1, by (..., cell)."""
        return mean_prevalence(self.study, values, self.of_stratum, self.sizes.size)

    def diseased(self, prevalence: FloatArray) -> FloatArray:
        """The expected number, by (..., subgroup, population)."""
        return self.sizes * prevalence.reshape(*prevalence.shape[:-1], *self.sizes.shape)

    def of_calls(
        self, own: Mapping[str, Quantity], prevalence: Callable[[Values], FloatArray]
    ) -> dict[str, Quantity]:
        """Predictive values and their kin. A subgroup's are at the `prevalence` of its cells."""
        sizes = self.within @ self.sizes

        def by_entry(values: Values) -> FloatArray:
            return self.within @ self.diseased(prevalence(values)) / sizes.clip(1e-300)

        calls = own["sensitivity"], own["specificity"], own["prevalence"]
        return of_calls(
            self.study.ratings,
            *calls,
            sizes >= 1,
            by_entry if self.study.structure.subgroups else None,
        )


def reported(bound: BoundModel[TestLayout]) -> dict[str, Quantity]:
    study, dims, rules = bound.study, bound.dims, bound.study.rules
    entries = _Entries(study)
    cells = _Cells(study, entries)

    def positive_rate(values: Values) -> FloatArray:
        by_subgroup, sizes = cells.diseased(cells.prevalence(values)).sum(axis=-1), cells.sizes
        joint = np.stack([sizes.sum(axis=-1) - by_subgroup, by_subgroup], axis=-2) / sizes.sum()
        return (joint[..., None] * positive_chances(study, values)).sum(axis=(-3, -2))

    quantities = of_prevalence(study, dims)
    for name in ACCURACIES:
        quantities[name] = _keyed(study, "test", entries.keys, partial(entries.accuracies, name))
    quantities |= cells.of_calls(quantities, cells.prevalence)
    quantities["positive_rate"] = Quantity(study.labels("rater"), positive_rate, tracked=False)
    if study.pairs:
        quantities["covariance"] = _covariances(study)
    if "loading" in dims:
        quantities["loading"] = Quantity(
            study.labels(*dims["loading"]), lambda v: v["loading"], "positive"
        )
    quantities |= _of_rules(study, rules) if rules else {}
    return {name: replace(quantity, median=True) for name, quantity in quantities.items()}


def counting(bound: BoundModel[TestLayout]) -> Counting:
    study, own, rules = bound.study, bound.quantities, bound.study.rules
    entries, codes, strata = _Entries(study), study.ratings.codes, study.strata
    cells, subgroup = _Cells(study, entries), strata.subgroup[strata.of_subject]
    tallies, quantities = prevalence_tallies(study, own)

    rows, row = own["sensitivity"].index(), entries.of_test[codes.rater, subgroup[codes.subject]]
    latent = partial(_as_matrices, own["sensitivity"], own["specificity"])
    tallies["matrices"] = rater_tally(study, rows, row, latent)
    for name, d in zip(ACCURACIES, (1, 0), strict=True):
        quantities[name] = replace(own[name], compute=partial(_right_in_class, "matrices", d))

    def latent_cells(values: Values) -> FloatArray:
        return np.stack([1 - (diseased := cells.prevalence(values)), diseased], axis=-1)

    if study.structure.subgroups:
        rows, row = pd.RangeIndex(cells.sizes.size), cells.of_stratum[strata.of_subject]
        tallies["cells"] = subject_tally(study, rows, row, latent_cells)
    quantities |= cells.of_calls(quantities, lambda values: values["cells"][..., 1])

    if rules:
        latent = partial(_as_matrices, own["rule_sensitivity"], own["rule_specificity"])
        rows = own["rule_sensitivity"].index()
        tallies["rules"] = Tally("levels", rows, *_rule_results(study, rules), latent)
        for name, d in zip(("rule_sensitivity", "rule_specificity"), (1, 0), strict=True):
            quantities[name] = replace(own[name], compute=partial(_right_in_class, "rules", d))

    stated = stated_prevalence(study)
    for name in ACCURACIES:
        priors = priors_by_row(study, name)
        places = study.accuracy_rows[entries.within.argmax(axis=1), entries.tests]
        for entry, place in enumerate(places):
            if (prior := priors[place]) != FLAT:
                beta = beta_parameters(prior, name) if fixed_value(prior, name) is None else None
                stated.append(stated_accuracy(name, entry, np.array([False, True]), beta))
    return Counting(ALLOWANCE, tallies, quantities, stated)


def _as_matrices(sensitivity: Quantity, specificity: Quantity, values: Values) -> FloatArray:
    """The chance of each result, by (..., row, class, result)."""
    positive = np.stack([1 - specificity.compute(values), sensitivity.compute(values)], axis=-1)
    return np.stack([1 - positive, positive], axis=-1)


def _right_in_class(tally: str, d: int, values: Values) -> FloatArray:
    return values[tally][..., d, d]


def _rule_results(
    study: TestLayout, rules: Mapping[str, Rule]
) -> tuple[IntArray, IntArray, IntArray]:
    """Subjects, their rows among the rules' figures, and their results by those rules.

    A rule whose result is open for more than a few subjects gets no entries. Those subjects may
    lack a test because of what the others showed, so the rest are no fair sample.
    """
    codes, strata = study.ratings.codes, study.strata
    results = np.full((len(study.verified), len(study.splits)), -1)
    for level in (0, 1):  # of repeated tests, any positive result counts
        results[codes.subject[codes.level == level], codes.rater[codes.level == level]] = level
    rated, parts, first = np.unique(codes.subject), [], 0
    for rule in rules.values():
        # A third result, not known, gives the rule's result where both of the others would.
        table = rule.positive.astype(int)
        for axis in range(table.ndim):
            low, high = np.split(table, 2, axis)
            table = np.concatenate([low, high, np.where(low == high, low, -1)], axis)
        result = table[*results[rated][:, rule.tests].T]
        labels = _subgroup_labels([study.splits[j] for j in rule.tests])
        row = first + pd.factorize(np.array(labels))[0][strata.subgroup[strata.of_subject[rated]]]
        known = (result >= 0) & ((result < 0).mean() <= _MOST_OPEN)
        parts.append([rated[known], row[known], result[known]])
        first += len(set(labels))
    subjects, rows, outcomes = np.concatenate(parts, axis=1)
    return subjects, rows, outcomes


def _keyed(
    study: TestLayout,
    dim: str,
    keys: dict[str, list[str]],
    compute: Callable[[Values], FloatArray],
    support: Support = "probability",
) -> Quantity:
    """A quantity with a value for each row of `keys`. Subgroups show only if the model has any."""
    keys = {
        name: own for name, own in keys.items() if name != "subgroup" or study.structure.subgroups
    }
    if len(keys) == 1:
        return Quantity(keys, compute, support)
    index = pd.MultiIndex.from_arrays(list(keys.values()), names=list(keys))
    return Quantity({dim: [*map(", ".join, index)]}, compute, support, entries=index)


def _covariances(study: TestLayout) -> Quantity:
    names = study.coords["rater"]
    rows = [
        {"rater": names[pair.first], "other": names[pair.second], "class": d, "subgroup": label}
        for pair in study.pairs
        for label in pair.split.labels
        for d in study.coords["class"]
    ]
    keys = {key: [row[key] for row in rows] for key in rows[0]}

    def compute(values: Values) -> FloatArray:
        by_pair = values["covariance"].swapaxes(-1, -2)
        return by_pair.reshape(*by_pair.shape[:-2], -1)

    return _keyed(study, "pair_class", keys, compute, "real")


def _of_rules(study: TestLayout, rules: Mapping[str, Rule]) -> dict[str, Quantity]:
    rows = [
        (text, label, subgroup)
        for text, rule in rules.items()
        for label, subgroup in _subgroups([study.splits[j] for j in rule.tests]).items()
    ]
    keys = {"rule": [row[0] for row in rows], "subgroup": [row[1] for row in rows]}

    def compute(d: int, values: Values) -> FloatArray:
        chances = np.stack(
            [rule_chance(study, rules[text], values, d, g) for text, _, g in rows], -1
        )
        return chances if d else 1 - chances

    return {
        "rule_sensitivity": _keyed(study, "rule_subgroup", keys, partial(compute, 1)),
        "rule_specificity": _keyed(study, "rule_subgroup", keys, partial(compute, 0)),
    }


def _subgroup_labels(splits: list[Split]) -> list[str]:
    """By subgroup, the name of its combination of these tests' own subgroups."""
    varying = [split for split in splits if len(split.labels) > 1] or splits[:1]
    return [
        ", ".join(dict.fromkeys(split.labels[split.of_subgroup[g]] for split in varying))
        for g in range(len(splits[0].of_subgroup))
    ]


def _subgroups(splits: list[Split]) -> dict[str, int]:
    """A subgroup for each combination of these tests' own, by its label."""
    labels = _subgroup_labels(splits)
    return {label: labels.index(label) for label in labels}


def rule_chance(study: TestLayout, rule: Rule, values: Values, d: int, subgroup: int) -> FloatArray:
    """The chance that a rule is positive in class d, summed over the patterns of results."""
    positive = positive_chances(study, values)[..., d, subgroup, :, None]  # (..., test, node)
    weights = np.ones(1)
    if "loading" in values:
        loading = values["loading"].reshape(*positive.shape[:-2], -1, 1)
        positive = ndtr(np.hypot(1, loading) * ndtri(positive) + loading * _EFFECTS)
        weights = softmax(-(_EFFECTS**2) / 2)
    pairs = [pair for pair in study.pairs if {pair.first, pair.second} <= set(rule.tests)]
    alone = set(rule.tests) - {j for pair in pairs for j in (pair.first, pair.second)}

    total = np.zeros(positive.shape[:-2])
    for pattern in np.argwhere(rule.positive):
        result, chance = dict(zip(rule.tests, pattern, strict=True)), weights
        for j in alone:
            chance = chance * (positive[..., j, :] if result[j] else 1 - positive[..., j, :])
        for first, second, _, rows, _ in pairs:
            table = values["pair_results"][..., d, rows[subgroup], :, :]
            chance = chance * table[..., result[first], result[second], None]
        total = total + chance.sum(axis=-1)
    return total
