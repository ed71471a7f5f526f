"""Covariates as columns of numbers."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from raterlens.common.arrays import FloatArray, IntArray
from raterlens.common.notices import InputError, listing
from raterlens.common.options import option
from raterlens.data.codes import Covariate
from raterlens.data.ratings import Ratings
from raterlens.data.scale import MISSING
from raterlens.data.table import as_text, key_of, position_of

# Values of the variables by name: a number, or the position of a category.
type Profiles = pd.DataFrame

_MOST_CATEGORIES = 50


@dataclass(frozen=True)
class Variable:
    """A covariate. Categories have the reference first; numbers have `categories` None."""

    name: str
    categories: tuple[str, ...] | None
    typical: float  # the reference category, the 0 of an indicator, or else the mean
    joined: tuple[tuple[str, ...], ...] = ()  # the spellings of each category that has several

    def code(self, value: object) -> float:
        text = as_text(value)
        if (position := position_of(text, self.categories or ())) is not None:
            return position
        if self.categories is None and isinstance(key := key_of(text), float):
            return key
        wanted = f"one of {listing(self.categories)}" if self.categories else "a number"
        raise InputError(f'Covariate "{self.name}" is given as "{text}"; it must be {wanted}.')

    def label(self, code: float) -> str:
        return f"{self.name}={self.categories[int(code)] if self.categories else f'{code:g}'}"

    def read(self, ratings: Ratings) -> FloatArray:
        codes, texts = pd.factorize(_column(ratings, self.name).texts)
        return np.array([self.code(text) for text in texts], dtype=float)[codes]


def find_variable(
    ratings: Ratings, name: str, baseline: str | None, categorical: bool = False
) -> Variable:
    """A covariate's kind, from its values. Giving it a `baseline` makes it a category."""
    covariate = _column(ratings, name)
    codes, texts = pd.factorize(covariate.texts)
    keys = [key_of(text) for text in texts]
    declared = set(covariate.categories or ()) - {""}

    def refuse(faulty: list[bool], fault: str, advice: str) -> None:
        if (rows := np.flatnonzero(np.array(faulty)[codes])).size:
            subject, rater = ratings.codes.subject[rows[0]], ratings.codes.rater[rows[0]]
            raise InputError(
                f'Covariate "{name}" {fault} in {len(rows):,} of {len(codes):,} ratings, first as '
                f'"{covariate.texts[rows[0]]}" for subject "{ratings.subjects[subject]}" and rater '
                f'"{ratings.raters[rater]}". {advice}'
            )

    gaps = [key in MISSING and text not in declared for key, text in zip(keys, texts, strict=True)]
    present = sorted(text for text, gap in zip(texts, gaps, strict=True) if not gap)
    keeping = f", as {option('where', {name: present})} does" if 0 < len(present) <= 12 else ""
    refuse(gaps, "is missing", f"Fill in the gaps, or remove those rows{keeping}.")
    if len(set(keys)) == 1:
        others = f" (also spelt {listing(list(texts[1:]), 5)})" if len(texts) > 1 else ""
        raise InputError(
            f'Covariate "{name}" is always "{texts[0]}"{others}, so it has no effect to find.'
        )

    is_text = [isinstance(key, str) for key in keys]
    if not (declared or categorical) and baseline is None and np.array(is_text)[codes].mean() < 0.5:
        refuse(
            is_text,
            "is not a number",
            f"Correct it, or give {option('baselines')} to take categories.",
        )
        values = np.array(keys)[codes]
        return Variable(name, None, 0.0 if set(keys) == {0, 1} else float(np.sort(values).mean()))

    spellings = dict(sorted(zip(keys, texts, strict=True), key=lambda pair: pair[1], reverse=True))
    order = [key_of(text) for text in covariate.categories or ()] or sorted(
        spellings, key=lambda key: (isinstance(key, str), key)
    )
    categories = [spellings[key] for key in dict.fromkeys(order) if key in spellings]
    if len(categories) > _MOST_CATEGORIES:
        raise InputError(
            f'Covariate "{name}" has {len(categories):,} categories, over {_MOST_CATEGORIES}.'
        )
    if baseline is not None:
        first = int(Variable(name, tuple(categories), 0).code(baseline))
        categories.insert(0, categories.pop(first))
    alike = (sorted(texts[[key == own for key in keys]]) for own in map(key_of, categories))
    return Variable(name, tuple(categories), 0.0, tuple(tuple(s) for s in alike if len(s) > 1))


def parts_of(ratings: Ratings, term: str) -> list[str]:
    """The covariates in a term: one name, or several joined by colons for their interaction."""
    known = any(covariate.name == term for covariate in ratings.codes.covariates)
    return [term] if known else [part.strip() for part in term.split(":")]


def one_rating_each(owners: IntArray, count: int) -> IntArray:
    """A rating of each of `count` subjects or raters, given each rating's; -1 if they have none."""
    rating_of = np.full(count, -1)
    rating_of[owners] = np.arange(len(owners))
    return rating_of


def constant_within(values: np.ndarray, groups: IntArray) -> bool:
    """Whether rows of `values` never differ within a group."""
    _, first, group = np.unique(groups, return_index=True, return_inverse=True)
    return bool((values == values[first][group]).all())


class Coding:
    """A design matrix without its intercept, by formulaic's treatment coding.

    formulaic evaluates its formulas, so it sees only names of our own making.
    """

    def __init__(
        self, terms: Sequence[Sequence[str]], variables: Mapping[str, Variable], data: Profiles
    ) -> None:
        self.variables = [variables[name] for name in dict.fromkeys(n for t in terms for n in t)]
        self.names: tuple[str, ...] = ()
        if terms:
            from formulaic import model_matrix

            alias = {variable.name: f"x{i}" for i, variable in enumerate(self.variables)}
            formula = " + ".join(":".join(alias[name] for name in term) for term in terms)
            self._spec = model_matrix(formula, self._frame(data), context={}).model_spec
            self.names = tuple(map(self._label, self._spec.column_names[1:]))
        matrix = self.matrix(data)
        self.means = matrix.mean(axis=0)
        self.units = np.where(np.isin(matrix, (0, 1)).all(axis=0), 1.0, matrix.std(axis=0))

    def matrix(self, profiles: Profiles) -> FloatArray:
        if not self.variables:
            return np.zeros((len(profiles), 0))
        return np.asarray(self._spec.get_model_matrix(self._frame(profiles)), dtype=float)[:, 1:]

    def require_full_rank(self, profiles: Profiles) -> None:
        matrix = np.unique(self.matrix(profiles), axis=0)
        matrix = (matrix - matrix.mean(axis=0)) / np.where(self.units > 0, self.units, 1)
        for i, name in enumerate(self.names):
            if np.linalg.matrix_rank(matrix[:, : i + 1], tol=1e-7) <= i:
                earlier = listing(["the intercept", *self.names[:i]])
                raise InputError(
                    f'Covariate "{name}" is collinear with {earlier}, '
                    "so their effects cannot be told apart. Leave one out."
                )

    def _frame(self, profiles: Profiles) -> pd.DataFrame:
        columns = {}
        for i, variable in enumerate(self.variables):
            values = profiles[variable.name].to_numpy()
            if variable.categories:
                values = pd.Categorical(values.astype(int), range(len(variable.categories)))
            columns[f"x{i}"] = values
        return pd.DataFrame(columns)

    def _label(self, column: str) -> str:
        def restore(match: re.Match[str]) -> str:
            variable = self.variables[int(match[1])]
            return variable.label(int(match[2])) if match[2] else variable.name

        return re.sub(r"x(\d+)(?:\[(?:T\.)?(\d+)\])?", restore, column)


def _column(ratings: Ratings, name: str) -> Covariate:
    found = [covariate for covariate in ratings.codes.covariates if covariate.name == name]
    found = found or [c for c in ratings.codes.covariates if c.name.casefold() == name.casefold()]
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f'The ratings have {len(found)} columns "{name}". Rename one.')
    known = listing(ratings.covariates, 30) or (
        "none. They come from a long table's other columns, from a wide table's that "
        f"{option('ignore')} names, or from {option('subject_covariates')} and "
        f"{option('rater_covariates')}"
    )
    raise InputError(f'The ratings have no covariate "{name}". They have: {known}.')
