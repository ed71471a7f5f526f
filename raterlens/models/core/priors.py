"""The priors that a user states: read, checked, and given to a block in place of its defaults."""

import os
import re
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import logit, ndtri

from raterlens.common.arrays import FloatArray, numbers_or_nan
from raterlens.common.notices import InputError, listing
from raterlens.data.formats.decoding import read_toml
from raterlens.data.table import as_text

_EXAMPLE = '"most likely 0.9, 95% sure above 0.8"'
_ALL_BUT_SURE = 1e6
_SHARE = r"(\d*\.?\d+) ?(%?)"
_SENTENCE = re.compile(
    rf"most likely {_SHARE}[,;]? (?:and )?(\d*\.?\d+) ?% sure (?:it is )?"
    rf"(above|over|below|under) {_SHARE}\.?"
)
ACCURACIES = ("sensitivity", "specificity")
_BY_LABEL = ("prevalence", *ACCURACIES, "covariance")
CLASS_MEANINGS = {
    "prevalence": "the two parameters of a Beta for the share in class 1, or with more classes "
    "Dirichlet concentrations",
    "level_probabilities": "Dirichlet concentrations by class and level",
    "cluster_scale": "the scale of a half-normal",
}
# Of raters who can each have an accuracy of their own.
RATER_MEANINGS = dict.fromkeys(ACCURACIES, "a Beta for each of some raters, by name")
STRATUM_MEANINGS = {
    "cluster_scale": CLASS_MEANINGS["cluster_scale"],
    "prevalence_coefficient": "the scale of a normal",
}
ALLOWANCE_MEANING = {"allowance": "one scale"}
SPREAD_MEANING = {"rater_spread": "the scale of a normal, or one for each class"}


def beta_parameters(given: Any, what: str) -> tuple[float, float]:
    """The Beta for any form of prior on `what`. A fixed value gets one that hardly varies."""
    if (value := fixed_value(given, what)) is not None:
        return 1 + _ALL_BUT_SURE * value, 1 + _ALL_BUT_SURE * (1 - value)
    if isinstance(given, str):
        if match := _SENTENCE.fullmatch(" ".join(given.casefold().split())):
            mode, bound = (float(match[i]) / (100 if match[i + 1] else 1) for i in (1, 5))
            above = match[4] in ("above", "over")
            return _solve(mode, float(match[3]) / 100, bound, above, f'{what} is "{given}"')
    else:
        numbers = numbers_or_nan(given)
        if numbers.shape == (2,) and (np.isfinite(numbers) & (numbers > 0)).all():
            return float(numbers[0]), float(numbers[1])
    raise InputError(
        f"The prior for {what} is {given!r}; give a Beta's two positive parameters, or a sentence "
        f"such as {_EXAMPLE}."
    )


def fixed_value(given: Any, what: str) -> float | None:
    """The x of {"fixed": x}; None if the prior has another form."""
    if not isinstance(given, Mapping) or list(given) != ["fixed"]:
        return None
    value = given["fixed"]
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise InputError(
            f"{what[:1].upper()}{what[1:]} is fixed at {value!r}; give a number from 0 to 1."
        )
    return float(value)


def _solve(mode: float, sure: float, bound: float, above: bool, said: str) -> tuple[float, float]:
    """Beta(1 + n mode, 1 + n (1 - mode)) has that mode, and n sets how sure it is."""
    from scipy.optimize import brentq
    from scipy.special import betainc

    def excess(n: float) -> float:
        below = betainc(1 + n * mode, 1 + n * (1 - mode), bound)
        return (1 - below if above else below) - sure

    if not (0 <= mode <= 1 and 0 < bound < 1 and 0.5 < sure < 1):
        fault = "Give shares between 0 and 1, and be between 50% and 100% sure."
    elif (mode <= bound if above else mode >= bound) or excess(1e9) < 0:
        fault = f"The likeliest value must itself be {'above' if above else 'below'} {bound:g}."
    elif excess(0) >= 0:
        fault = "A flat prior is already surer than that. Move the bound nearer, or give [1, 1]."
    else:
        n = brentq(excess, 0, 1e9)
        return 1 + n * mode, 1 + n * (1 - mode)
    raise InputError(f"The prior for {said}. {fault}")


class Priors(Mapping[str, Any]):
    """An immutable mapping from a parameter's name to its prior, as the user put it."""

    def __init__(self, given: Mapping[str, Any] | None, meanings: Mapping[str, str]) -> None:
        """`meanings` says, for each valid name, what its numbers are."""
        if not isinstance(given, Mapping | None):
            raise InputError(f"priors is {given!r}; give a dict keyed by {listing([*meanings])}.")
        self._meanings = dict(meanings)
        self._given: dict[str, Any] = {}
        for name, value in (given or {}).items():
            if name not in meanings:
                needs = " That one needs two classes and free raters." if name in ACCURACIES else ""
                raise InputError(
                    f"This model has no prior called {name!r}.{needs} It has: "
                    f"{listing([*meanings])}."
                )
            if name in ("prevalence", "covariance") and fixed_value(value, name) is not None:
                self._given[name] = self._checked(name, value)
            elif isinstance(value, Mapping) and value and name in _BY_LABEL:
                own = {as_text(k): self._checked(name, v, k) for k, v in value.items()}
                self._given[name] = _ByLabel(own)
            elif name in ACCURACIES:
                raise InputError(
                    f"The prior for {name!r} is {value!r}; give one for each of some raters, by "
                    f'name: {{"A": (9, 1), "B": {_EXAMPLE}}}, or in a file under [{name}].'
                )
            else:
                self._given[name] = self._checked(name, value)

    def _checked(self, name: str, value: Any, label: object = None) -> Any:
        what = name if label is None else f'the {name} of "{label}"'
        fixed = fixed_value(value, what) if name in _BY_LABEL else None
        if name == "covariance" and fixed != 0:
            raise InputError(f"The prior for {what} is {value!r}; it can only be {{ fixed = 0 }}.")
        if fixed is not None:
            return _ByLabel(fixed=fixed)
        if name in ACCURACIES or (name == "prevalence" and isinstance(value, str)):
            pair = beta_parameters(value, what)
            return value if isinstance(value, str) else pair
        numbers = numbers_or_nan(value)
        if not (np.isfinite(numbers) & (numbers > 0)).all():
            raise self._refusal(name, value)
        return _frozen(numbers.tolist())

    def by_label(self, name: str) -> dict[str, Any]:
        """The priors for `name`. One that holds for every label is under ""."""
        given = self.get(name, {})
        labelled = isinstance(given, Mapping) and fixed_value(given, name) is None
        return dict(given) if labelled else {"": given}

    def fixed(self, name: str) -> dict[str, float]:
        """The values of `name` that the user fixed, keyed as in `by_label`."""
        found = {label: fixed_value(prior, name) for label, prior in self.by_label(name).items()}
        return {label: value for label, value in found.items() if value is not None}

    def unfixed(self, name: str) -> set[str]:
        """The labels, as in `by_label`, for which `name` has a prior and not a fixed value."""
        return self.by_label(name).keys() - self.fixed(name).keys()

    def only_fixed(self) -> dict[str, Any]:
        """The fixed values alone. They are part of the model, under every method."""
        found = {n: {k: {"fixed": v} for k, v in self.fixed(n).items()} for n in _BY_LABEL}
        return {name: own.get("", own) for name, own in found.items() if own}

    def fix_classes(self) -> bool:
        """Whether a fixed value tells two classes apart. A prevalence of a half does not."""
        uneven = any(share != 0.5 for share in self.fixed("prevalence").values())
        return uneven or any(self.fixed(name) for name in ACCURACIES)

    def numbers(self, name: str, default: Any, shape: tuple[int, ...]) -> FloatArray:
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


class WatchedPriors(Priors):
    """Priors that keep the names of those that a block has `read`."""

    def __init__(self, priors: Priors) -> None:
        self._given, self._meanings = priors._given, priors._meanings
        self.read: set[str] = set()

    def __getitem__(self, name: str) -> Any:
        self.read.add(name)
        return super().__getitem__(name)

    def __contains__(self, name: object) -> bool:
        return name in self._given  # which is not to read it


def checked_range(given: Any, what: str, below: float = np.inf) -> tuple[float, float]:
    """The two ends of a 95% range of a positive number."""
    try:
        low, high = map(float, [] if isinstance(given, str) else given)
    except (TypeError, ValueError):
        low = high = np.nan
    if not 0 < low < high < below:
        wanted = "shares between 0 and 1, such as 0.2, 0.4" if below == 1 else "positive numbers"
        raise InputError(
            f"{what} is {given!r}; give the lower and then the upper end of a range, as {wanted}."
        )
    return low, high


class _ByLabel(dict[str, Any]):
    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def read_priors(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The priors in a TOML file, as `priors=` takes them. Their names are checked by the model."""
    priors = read_toml(Path(path), "priors", "prevalence = [2, 8]")
    if not priors:
        raise InputError(f"{path} holds no priors.")
    return priors


def fixed_notes(priors: Priors) -> list[str]:
    parts = [
        f"{f'{name} of {label}' if label else name} at {value:g}"
        for name in priors
        for label, value in priors.fixed(name).items()
    ]
    return [f"Taken as known exactly: {'; '.join(parts)}."] if parts else []


def beta_within(ends: Sequence[float]) -> tuple[float, float]:
    """The Beta nearest to a normal in the logit that has this 95% range."""
    logits = logit(ends)
    precision = (2 * ndtri(0.975) / np.ptp(logits)) ** 2
    a, b = 0.5 + (1 + np.exp([logits.mean(), -logits.mean()])) * precision
    return a, b
