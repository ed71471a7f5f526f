"""What the model of diagnostic tests reports."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, softmax

from raterlens.common.arrays import FloatArray, Values
from raterlens.models.layout.diagnostic_tests import Split, TestLayout
from raterlens.models.layout.rules import Rule
from raterlens.models.quantities import classes, predictive
from raterlens.models.quantities.quantity import Dims, Quantity, Support
from raterlens.models.quantities.strata import mean_prevalence

_EFFECTS = np.linspace(-6.5, 6.5, 131)


def accuracies(study: TestLayout, values: Values, name: str) -> FloatArray:
    """A sensitivity or a specificity, by (..., subgroup, test)."""
    parts = [values[key] for key in (name, f"subgroup_{name}") if key in values]
    return np.concatenate(parts, axis=-1)[..., study.accuracy_rows]


def positive_chances(study: TestLayout, values: Values) -> FloatArray:
    """By (..., class, subgroup, test)."""
    chances = 1 - accuracies(study, values, "specificity"), accuracies(study, values, "sensitivity")
    return np.stack(chances, axis=-3)


def reported(study: TestLayout, dims: Dims, rules: Mapping[str, Rule]) -> dict[str, Quantity]:
    names, strata = study.coords["rater"], study.strata
    # An entry is a test in one of its own subgroups.
    entries = [(j, k) for j, split in enumerate(study.splits) for k in range(len(split.labels))]
    tests = [j for j, _ in entries]
    within = np.array([study.splits[j].of_subgroup == k for j, k in entries])  # (entry, subgroup)
    keys = {
        "rater": [names[j] for j in tests],
        "subgroup": [study.splits[j].labels[k] for j, k in entries],
    }

    def of_entries(name: str) -> Quantity:
        return _keyed(
            study,
            "test",
            keys,
            lambda v: accuracies(study, v, name)[..., within.argmax(axis=1), tests],
        )

    # A cell is the subjects of one subgroup in one population.
    shape = within.shape[1], len(study.population_shares)
    cells = np.ravel_multi_index((strata.subgroup, strata.population), shape)
    sizes = np.bincount(cells, strata.sizes, shape[0] * shape[1]).reshape(shape)
    entry_sizes = within @ sizes

    def diseased(values: Values) -> FloatArray:
        """The expected number, by (..., subgroup, population)."""
        shares = mean_prevalence(study, values, cells, sizes.size)
        return sizes * shares.reshape(*shares.shape[:-1], *shape)

    def entry_prevalence(values: Values) -> FloatArray:
        return within @ diseased(values) / entry_sizes.clip(1e-300)

    def positive_rate(values: Values) -> FloatArray:
        by_subgroup = diseased(values).sum(axis=-1)
        joint = np.stack([sizes.sum(axis=-1) - by_subgroup, by_subgroup], axis=-2) / sizes.sum()
        return (joint[..., None] * positive_chances(study, values)).sum(axis=(-3, -2))

    quantities = classes.of_prevalence(study, dims)
    quantities |= {name: of_entries(name) for name in ("sensitivity", "specificity")}
    quantities |= predictive.of_calls(
        quantities["sensitivity"],
        quantities["specificity"],
        quantities["prevalence"],
        occurs=entry_sizes >= 1,
        by_entry=entry_prevalence if study.structure.subgroups else None,
    )
    quantities["positive_rate"] = Quantity(study.labels("rater"), positive_rate, tracked=False)
    if study.pairs:
        quantities["covariance"] = _covariances(study)
    if "loading" in dims:
        quantities["loading"] = Quantity(
            study.labels(*dims["loading"]), lambda v: v["loading"], "positive"
        )
    quantities |= _of_rules(study, rules) if rules else {}
    return {name: replace(quantity, median=True) for name, quantity in quantities.items()}


def _keyed(
    study: TestLayout,
    dim: str,
    keys: dict[str, list[str]],
    compute: Callable[[Values], FloatArray],
    support: Support = "probability",
) -> Quantity:
    """With one value for each row of `keys`. Their subgroup shows only if the model has any."""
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


def _subgroups(splits: list[Split]) -> dict[str, int]:
    """A subgroup for each combination of these tests' own, by its label."""
    varying = [split for split in splits if len(split.labels) > 1] or splits[:1]
    found: dict[str, int] = {}
    for g in range(len(splits[0].of_subgroup)):
        found.setdefault(", ".join(dict.fromkeys(s.labels[s.of_subgroup[g]] for s in varying)), g)
    return found


def rule_chance(study: TestLayout, rule: Rule, values: Values, d: int, subgroup: int) -> FloatArray:
    """That the rule is positive in class d, from the joint chance of each pattern of results."""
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
