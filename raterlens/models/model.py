"""What every model offers its user."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from raterlens.data.arrays import FloatArray, Values
from raterlens.data.notices import InputError, listing, require_count
from raterlens.data.ratings import Ratings
from raterlens.models.priors import Priors

if TYPE_CHECKING:
    import pymc as pm

    from raterlens.models.bound import BoundModel


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(ABC):
    """A specification: it holds no data, and making one computes nothing."""

    priors: Mapping[str, Any] | None = None

    _name: ClassVar[str]

    def __post_init__(self) -> None:
        object.__setattr__(self, "priors", Priors(self.priors, self._prior_meanings()))

    def __repr__(self) -> str:
        shown = self._options() | ({"priors": self.priors} if self.priors else {})
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in shown.items())})"

    def build(self, ratings: Ratings) -> "pm.Model":
        """An ordinary PyMC model of these ratings.

        Its observed variable, `ratings`, has a row for each subject and gives one log-likelihood
        for each. A row holds positions on the scale in the order of the raters, padded with -1.
        """
        return self._bind(require_ratings(ratings)).build()

    def simulate(
        self,
        parameters: Mapping[str, Any],
        *,
        subjects: int | None = None,
        raters: int | Sequence[object] | None = None,
        levels: Sequence[object] | None = None,
        like: Ratings | None = None,
        seed: int | None = None,
    ) -> Ratings:
        """Draw ratings of new subjects from given parameters.

        Args:
            parameters: values by name, as the model's class describes them, or `fit.parameters`.
            subjects: how many subjects. Every rater rates each once.
            raters: how many raters, or their labels.
            levels: labels for the scale; by default 1, 2, ...
            like: in place of the three above, a study whose labels, missing ratings and repeated
                readings to keep.
            seed: the same seed gives the same ratings.
        """
        if like is None:
            if levels is None:
                levels = range(1, self._count_levels(parameters) + 1)
            like = _complete_design(subjects, raters, levels)
        elif any(option is not None for option in (subjects, raters, levels)):
            raise InputError("Give either like, or subjects, raters and levels; not both.")
        bound = self._bind(require_ratings(like))
        drawn = bound.draw(self._check_parameters(bound, parameters), np.random.default_rng(seed))
        origin = (f"Simulated from {self!r}.",)
        return replace(like._with_levels(drawn), warnings=(), _origin=origin)

    def _with_priors(self, priors: Mapping[str, Any] | None) -> Self:
        extra = Priors(priors, self._prior_meanings())
        return replace(self, priors={**(self.priors or {}), **extra})

    def _options(self) -> dict[str, Any]:
        """The choices that make this model, without its priors. The default rule goes unsaid."""
        options = {field.name: getattr(self, field.name) for field in fields(self)}
        del options["priors"]
        if options.get("quadrature") == "auto":
            del options["quadrature"]
        return options

    @abstractmethod
    def _bind(self, ratings: Ratings, refinement: int = 0) -> "BoundModel": ...

    @abstractmethod
    def _prior_meanings(self) -> dict[str, str]: ...

    @abstractmethod
    def _count_levels(self, parameters: Mapping[str, Any]) -> int: ...

    @abstractmethod
    def _check_parameters(self, bound: "BoundModel", parameters: Mapping[str, Any]) -> Values: ...


def require_ratings(ratings: object) -> Ratings:
    if not isinstance(ratings, Ratings):
        raise InputError(
            f"Expected Ratings but got {type(ratings).__name__}. Make them with "
            "raterlens.read_ratings, from a file or a DataFrame."
        )
    return ratings


def given_parameter(parameters: Mapping[str, Any], name: str) -> FloatArray:
    """One of the parameters that a user gave to simulate from, as numbers."""
    if name not in parameters:
        raise InputError(f"The parameters lack {name!r}; they hold {listing([*parameters])}.")
    try:
        value = np.array(parameters[name], dtype=float)
    except (TypeError, ValueError):
        value = np.array(np.nan)
    if np.isnan(value).any():
        raise InputError(f"{name} is {parameters[name]!r}; give a regular array of numbers.")
    return value


def _complete_design(subjects: Any, raters: Any, levels: Sequence[object]) -> Ratings:
    require_count("subjects", subjects, 1)
    if not np.iterable(raters):
        require_count("raters", raters, 2)
        raters = range(1, raters + 1)
    labels = {"raters": tuple(map(str, raters)), "levels": tuple(map(str, levels))}
    for name, given in labels.items():
        if len(set(given)) < max(len(given), 2):
            raise InputError(f"{name} are {listing(given)}; give two or more different labels.")
    subject, rater = np.divmod(np.arange(subjects * len(labels["raters"])), len(labels["raters"]))
    return Ratings(
        subjects=tuple(str(i + 1) for i in range(subjects)),
        raters=labels["raters"],
        levels=labels["levels"],
        _subject=subject,
        _rater=rater,
        _level=np.zeros_like(rater),
    )
