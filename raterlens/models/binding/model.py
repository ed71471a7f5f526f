"""What every model offers its user."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np
import pymc as pm

from raterlens.common.notices import InputError, require_choice, require_count
from raterlens.common.options import argument
from raterlens.data.ratings import Ratings, require_ratings
from raterlens.data.rearranging import in_canonical_order, with_codes, with_levels
from raterlens.data.table import as_text
from raterlens.models.binding.bound import BoundModel
from raterlens.models.binding.simulated_design import complete_design, count_levels, some_verified
from raterlens.models.layout.structure import Structure
from raterlens.models.priors.stated import Priors


class Description(NamedTuple):
    """A model in words, for the report."""

    family: str  # as in "Among the 3 ROC models"
    method: str  # as in "We analysed the ratings, using ..."
    reference: str
    dependence: str = ""  # if it offers a choice of how errors are related, the name of this one
    assumption: str = ""  # what that choice assumes, as in "If ..., the AUCs average 0.8"


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(ABC):
    """A specification: it holds no data, and making one computes nothing."""

    priors: Mapping[str, Any] | None = None

    _name: ClassVar[str]

    def __post_init__(self) -> None:
        if not isinstance(allowance := getattr(self, "allowance", False), bool):
            raise InputError(f"{argument('allowance')} is {allowance!r}; give True or False.")
        object.__setattr__(self, "priors", Priors(self.priors, self._prior_meanings()))

    def __repr__(self) -> str:
        shown = _chosen(options_of(self) | {"priors": self.priors})
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in shown.items())})"

    def build(self, ratings: Ratings, *, likelihood: str = "fast") -> pm.Model:
        """An ordinary PyMC model of these ratings, to extend and sample. See `from_trace`.

        Its observed variable, `ratings`, has a row for each subject and gives one log-likelihood
        for each. A row holds positions on the scale in the order of the raters, padded with -1.

        Args:
            likelihood: "fast" is a compiled kernel, with first derivatives. "plain" is the same in
                ordinary PyTensor: slower, but open to JAX samplers and to second derivatives.
        """
        require_choice("likelihood", likelihood, ("fast", "plain"))
        return self._bind(require_ratings(ratings)).build(plain=likelihood == "plain")

    def simulate(
        self,
        parameters: Mapping[str, Any],
        *,
        subjects: int | None = None,
        raters: int | Sequence[object] | None = None,
        levels: Sequence[object] | None = None,
        subject_covariates: Mapping[str, Sequence[object]] | None = None,
        rater_covariates: Mapping[str, Sequence[object]] | None = None,
        like: Ratings | None = None,
        verified: float = 0.0,
        seed: int | None = None,
    ) -> Ratings:
        """Draw ratings of new subjects, and of new raters if they are random, from parameters.

        Args:
            parameters: values by name, as the model's class describes them, or `fit.parameters`.
            subjects: how many subjects. Every rater rates each once.
            raters: how many raters, or their labels.
            levels: labels for the scale; by default 1, 2, ...
            subject_covariates, rater_covariates: by name, a value for each subject, or rater.
            like: in place of the above, a study whose labels, covariates, populations, missing
                ratings and repeated readings to keep.
            verified: the share of the subjects, chosen at random, whose true class is kept.
            seed: the same seed gives the same ratings.
        """
        covariates = subject_covariates, rater_covariates
        if like is None:
            levels = range(1, count_levels(parameters) + 1) if levels is None else levels
            if not np.iterable(raters):
                require_count("raters", raters, 2)
                raters = self._simulated_raters(cast(int, raters))
            like = complete_design(subjects, raters, levels, *covariates)
        elif any(given is not None for given in (subjects, raters, levels, *covariates)):
            raise InputError("Give either like, or the subjects, raters and levels; not both.")
        like = with_codes(require_ratings(like), verified_by=None)
        bound, rng = self._bind(like), np.random.default_rng(seed)
        drawn, classes = bound.simulate(bound.check_parameters(parameters, rng), rng)
        truth = some_verified(bound, classes, verified, rng)
        origin = (f"Simulated from {self!r}.",)
        ratings = with_codes(with_levels(like, drawn), truth=truth, verified_by="ratings")
        return replace(ratings, warnings=(), notes=origin)

    def _freeze_names(self, *fields: str) -> None:
        for name in fields:
            given = getattr(self, name)
            given = [given] if np.isscalar(given) else () if given is None else given
            names = tuple(map(as_text, given))
            if len(set(names)) < len(names) or not all(names):
                raise InputError(f"{argument(name)} is {given!r}; give each name once.")
            object.__setattr__(self, name, names)

    def _freeze_mapping(self, name: str) -> None:
        given = vars(self)[name]
        try:
            pairs = tuple((as_text(k), as_text(v)) for k, v in dict(given or ()).items())
        except (TypeError, ValueError):
            raise InputError(f"{argument(name)} is {given!r}; give a dict.") from None
        object.__setattr__(self, name, pairs)

    def _simulated_raters(self, count: int) -> list[str]:
        return [str(j + 1) for j in range(count)]

    def _structure(self, ratings: Ratings) -> Structure:
        """How the columns that the model names are coded."""
        return Structure(ratings)

    @abstractmethod
    def _define(self, study: Any) -> pm.Model:
        """The model itself. Every method of fitting runs this block."""

    @abstractmethod
    def _bind(self, ratings: Ratings, refinement: int = 0) -> BoundModel: ...

    @abstractmethod
    def _prior_meanings(self) -> dict[str, str]:
        """The priors that a user may state, each with what its numbers are."""

    @abstractmethod
    def _describe(self) -> Description: ...


def require_model(model: object) -> Model:
    if not isinstance(model, Model):
        given = "a PyMC model" if isinstance(model, pm.Model) else type(model).__name__
        raise InputError(f"Expected a model, such as RocModel(), but got {given}.")
    return model


def bind(model: Model, ratings: Ratings, refinement: int = 0) -> BoundModel:
    """The model joined to ratings. Each `refinement` makes the rule of integration finer."""
    bound = model._bind(ratings, refinement)
    bound.graph  # noqa: B018 (running the block checks the priors against the study)
    return bound


def canonical(model: Model, ratings: Ratings) -> Ratings:
    """The ratings in the order in which this model is fitted to them."""
    used = {name.casefold() for name in model._structure(ratings).variables}
    return in_canonical_order(ratings, [n for n in ratings.covariates if n.casefold() in used])


def bind_as_fitted(model: Model, ratings: Ratings, refinement: int = 0) -> BoundModel:
    """As a `Fit` holds it: in the user's order, with covariates coded in the canonical one."""
    return model._bind(in_canonical_order(ratings)).rebind(ratings, refinement)


def as_fitted_by(method: str, ratings: Ratings) -> Ratings:
    """Only nuts gives clusters effects. The other methods leave them to the bootstrap."""
    return ratings if method == "nuts" else with_codes(ratings, cluster_effects=False)


def without_priors[M: Model](model: M) -> M:
    """The model with only those of its priors that fix a value."""
    return replace(model, priors=cast(Priors, model.priors).only_fixed())


def name_of(model: Model | type[Model]) -> str:
    """The name of the model's command, by which files and JSON know it too."""
    return model._name


def description_of(model: Model) -> Description:
    return model._describe()


def options_of(model: Model) -> dict[str, Any]:
    """The choices that make this model, without its priors or a default `quadrature`."""
    options = {field.name: getattr(model, field.name) for field in fields(model)}
    del options["priors"]
    if options.get("quadrature") == "auto":
        del options["quadrature"]
    for name in options.keys() & {"baselines", "accuracy_by"}:
        options[name] = dict(options[name])
    return options


def in_plain_words(model: Model) -> str:
    """Such as "roc model (raters shift; dependence gaussian)"."""

    def text(value: Any) -> str:
        if isinstance(value, Mapping):
            return ", ".join(f"{key}={own}" for key, own in value.items())
        return ", ".join(map(text, value)) if isinstance(value, tuple) else str(value)

    words = []
    for name, value in _chosen(options_of(model)).items():
        name = name.replace("_", " ")
        words.append(
            name if value is True else f"no {name}" if value is False else f"{name} {text(value)}"
        )
    words += ["your priors"] if model.priors else []
    return f"{name_of(model)} model" + (f" ({'; '.join(words)})" if words else "")


def _chosen(options: dict[str, Any]) -> dict[str, Any]:
    """Without those that are empty."""
    return {name: value for name, value in options.items() if value or value is False}


def with_priors[M: Model](model: M, priors: Mapping[str, Any] | None) -> M:
    """The model with these priors laid over its own."""
    extra = Priors(priors, model._prior_meanings())
    return replace(model, priors={**(model.priors or {}), **extra})


def panel_of(model: Model) -> list[str]:
    """The raters whom the model names, and whom every simulated study therefore includes."""
    return model._simulated_raters(0)
