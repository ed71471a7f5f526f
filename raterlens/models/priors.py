"""Check the priors that a user gives, and spread them over a parameter's shape."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from raterlens.data.arrays import FloatArray
from raterlens.data.notices import InputError, listing
from raterlens.data.ratings import Ratings

_LEAST = 0.1


class Priors(Mapping[str, Any]):
    """An immutable mapping from a parameter's name to the numbers of its prior."""

    def __init__(self, given: Mapping[str, Any] | None, meanings: Mapping[str, str]) -> None:
        """`meanings` says, for each valid name, what its numbers are."""
        if not isinstance(given, Mapping | None):
            raise InputError(f"priors is {given!r}; give a dict keyed by {listing([*meanings])}.")
        self._meanings = dict(meanings)
        self._given: dict[str, Any] = {}
        for name, value in (given or {}).items():
            if name not in meanings:
                raise InputError(
                    f"This model has no prior called {name!r}. It has: {listing([*meanings])}."
                )
            try:
                numbers = np.array(value, dtype=float)
            except (TypeError, ValueError):
                numbers = np.array(np.nan)
            if not (np.isfinite(numbers) & (numbers > 0)).all():
                raise self._refusal(name, value)
            self._given[name] = _frozen(numbers.tolist())

    def spread(self, name: str, default: Any, shape: tuple[int, ...]) -> FloatArray:
        """The user's numbers for `name`, or else the default, broadcast to `shape`."""
        try:
            return np.broadcast_to(self.get(name, default), shape).astype(float, order="C")
        except ValueError:
            raise self._refusal(name, self[name], f" They must fit the shape {shape}.") from None

    def _refusal(self, name: str, value: object, more: str = "") -> InputError:
        return InputError(
            f"The prior for {name!r} is {value!r}; give {self._meanings[name]}, "
            f"as positive numbers.{more}"
        )

    def __getitem__(self, name: str) -> Any:
        return self._given[name]

    def __iter__(self) -> Any:
        return iter(self._given)

    def __len__(self) -> int:
        return len(self._given)

    def __hash__(self) -> int:
        return hash(frozenset(self._given.items()))

    def __repr__(self) -> str:
        return repr(self._given)


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def leaning_concentrations(ratings: Ratings, classes: int, most: float) -> FloatArray:
    """Dirichlet concentrations by (class, level), for classes spread evenly along the scale.

    Of two classes, they fall evenly from 3 at the class's own end to 1 at the other. Of more, they
    fall geometrically, since a stage is seldom rated far from its own: a prior that expects it
    would blur every class. They sum to at `most`, so that a long scale does not outweigh a small
    class. They lie on the levels that were used: a class expected to give levels that nobody gave
    would be estimated as empty.
    """
    used = np.unique(ratings._level)
    apart = np.abs(np.linspace(0, 1, classes)[:, None] - np.linspace(0, 1, len(used)))
    if classes > 2:
        lean = np.maximum(2 * 0.25 ** (apart * (classes - 1)), _LEAST)
    else:
        lean = 3 - 2 * apart if classes == 2 else np.ones_like(apart)
    concentrations = np.full((classes, len(ratings.levels)), _LEAST)
    concentrations[:, used] = lean * np.minimum(1, most / lean.sum(axis=1, keepdims=True))
    return concentrations
