"""The layout of a study of diagnostic tests: its pairs, and which tests differ by subgroup.

A *subgroup* is one combination of all the columns by which any test's accuracy differs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from raterlens.common.arrays import BoolArray, IntArray
from raterlens.common.notices import InputError, listing
from raterlens.common.options import EVERYONE, option
from raterlens.data.ratings import Ratings
from raterlens.models.core.priors import Priors
from raterlens.models.core.structure import Structure
from raterlens.models.parts.layout import ClassLayout, Form, lay_out_classes
from raterlens.models.tests.rules import Rule, find_test, parse_rule

CLASS_NAMES = ("healthy", "diseased")
MOST_PAIRS, _MOST_SUBGROUPS = 6, 200
FLAT = (1, 1)


class Split(NamedTuple):
    """How a test, or a pair, divides the subgroups."""

    labels: list[str]  # such as "week=1"; only `EVERYONE` if it does not
    of_subgroup: IntArray  # positions in `labels`


class Pair(NamedTuple):
    first: int
    second: int
    split: Split
    rows: IntArray  # by subgroup, a position in the coordinate "pair"
    dependent: BoolArray  # by class


@dataclass(frozen=True, eq=False, kw_only=True)
class TestLayout(ClassLayout):
    pairs: list[Pair]
    splits: list[Split]  # by test
    rules: dict[str, Rule]  # by their text
    # By (subgroup, test), a position in the coordinates "rater" and "test_subgroup" end to end.
    accuracy_rows: IntArray


def lay_out(model: Any, ratings: Ratings, structure: Structure, refinement: int) -> TestLayout:
    rules = {text: parse_rule(text, ratings.raters) for text in model.rules}
    priors, pairs = model.priors, model.pairs
    if len(ratings.levels) != 2:
        raise InputError(
            f"Tests must be negative or positive, and these have the levels "
            f"{listing(ratings.levels)}. Say which are positive with {option('positive_from')}."
        )
    if len(pairs) > MOST_PAIRS:
        raise InputError(
            f"There are {len(pairs)} pairs, and the limit is {MOST_PAIRS}. Leave some out, or "
            f"give {option('shared_effect', 'by-test')} in their place."
        )
    if (subgroups := int(np.prod(structure.subgroup_shape))) > _MOST_SUBGROUPS:
        raise InputError(
            f"The categories of {listing(structure.subgroups)} make {subgroups:,} subgroups, and "
            f"the limit is {_MOST_SUBGROUPS}. Merge some, or give {option('accuracy_by')} fewer "
            "columns."
        )
    form, tests = (
        Form(2, "none" if model.shared_effect == "none" else "normal", "free"),
        ratings.raters,
    )
    study = lay_out_classes(ratings, priors, form, structure, refinement)
    column = {find_test(k, tests, option("accuracy_by")): v for k, v in model.accuracy_by}
    splits = [_split(structure, column.get(j)) for j in range(len(tests))]

    # In the order of their names, which the order of the file's columns cannot change.
    own = sorted(f"{tests[j]}, {label}" for j in column for label in splits[j].labels)
    rows = np.tile(np.arange(len(tests)), (len(splits[0].of_subgroup), 1))
    for j in column:
        places = [len(tests) + own.index(f"{tests[j]}, {label}") for label in splits[j].labels]
        rows[:, j] = np.array(places)[splits[j].of_subgroup]

    found, labels = [], list[str]()
    for (first, second), dependent in _paired(ratings, pairs, priors).items():
        split = _split(structure, column.get(first), column.get(second))
        found.append(Pair(first, second, split, len(labels) + split.of_subgroup, dependent))
        name = f"{tests[first]} with {tests[second]}"
        labels += [name if label == EVERYONE else f"{name}, {label}" for label in split.labels]
    coords = study.coords | ({"test_subgroup": own} if own else {})
    coords |= {"pair": labels, "other_level": ratings.levels} if labels else {}
    parts = {field.name: getattr(study, field.name) for field in fields(study)}
    parts["coords"] = coords
    return TestLayout(**parts, pairs=found, splits=splits, rules=rules, accuracy_rows=rows)


def _split(structure: Structure, *columns: str | None) -> Split:
    shape = structure.subgroup_shape
    used = [i for i, name in enumerate(structure.subgroups) if name in columns]
    variables = [structure.variables[name] for name in structure.subgroups]
    texts = [
        ", ".join(variables[i].label(at[i]) for i in used) or EVERYONE for at in np.ndindex(shape)
    ]
    labels = list(dict.fromkeys(texts))
    return Split(labels, np.array([*map(labels.index, texts)]))


def _paired(
    ratings: Ratings, pairs: Sequence[Sequence[str]], priors: Priors
) -> dict[tuple[int, int], BoolArray]:
    """Each pair's tests, and the classes in which they may err together."""
    tests, found = ratings.raters, dict[tuple[int, int], BoolArray]()
    for one, other, *only in pairs:
        first, second = (find_test(name, tests, f"The pair {one},{other}") for name in (one, other))
        if again := [j for j in (first, second) if first == second or any(j in p for p in found)]:
            raise InputError(
                f'Test "{tests[again[0]]}" is paired twice, and can be in one pair only. For three '
                f"or more tests that err together, give {option('shared_effect', 'by-test')}."
            )
        found[first, second] = np.isin(CLASS_NAMES, only or CLASS_NAMES)
    paired = np.isin(ratings.codes.rater, list(found))
    visits = (ratings.codes.subject * len(tests) + ratings.codes.rater)[paired]
    if len(np.unique(visits)) < len(visits):
        raise InputError(
            "A test in a pair can have one result for each subject, and some have more."
        )

    for label in priors.fixed("covariance"):
        named = {
            find_test(name.strip(), tests, "A covariance") for name in label.split(",") if label
        }
        if not (held := [pair for pair in found if not label or named == set(pair)]):
            raise InputError(f'The covariance "{label}" is fixed, but there is no such pair.')
        found |= dict.fromkeys(held, np.zeros(2, dtype=bool))
    return found


def priors_by_row(study: TestLayout, name: str) -> list[object]:
    """The prior of each sensitivity, or each specificity, as `accuracy_rows` numbers them.

    A prior for a test holds in each of its subgroups, but for any that has one of its own.
    """
    tests, subgroups = study.coords["rater"], study.coords.get("test_subgroup", [])
    stated = study.priors.by_label(name)
    priors: list[object] = [FLAT] * (len(tests) + len(subgroups))
    for label in sorted(stated, key=subgroups.__contains__):
        if label in subgroups:
            rows = [len(tests) + subgroups.index(label)]
        else:
            rows = study.accuracy_rows[:, find_test(label, tests, f"The prior for {name}")].tolist()
        for row in rows:
            priors[row] = stated[label]
    return priors


def dependent(study: TestLayout) -> BoolArray:
    """By (class, pair), whether the covariance is free, and not 0."""
    return np.column_stack([pair.dependent for pair in study.pairs for _ in pair.split.labels])
