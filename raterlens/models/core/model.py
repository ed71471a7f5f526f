"""What every model offers its user."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, cast

import numpy as np
import pymc as pm

from raterlens.common.arrays import distinct_rows, rank_rows
from raterlens.common.notices import InputError, require_choice, require_count
from raterlens.common.options import argument
from raterlens.data.choices import several
from raterlens.data.ratings import Ratings, require_ratings, settled
from raterlens.data.rearranging import (
    select_ratings,
    with_codes,
    with_levels,
    with_raters,
    with_traits_of,
)
from raterlens.data.record import RatingsRecord
from raterlens.data.table import as_text
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.functions import Functions
from raterlens.models.core.options import Flag, columns_named, flags_of
from raterlens.models.core.priors import Priors
from raterlens.models.core.simulating import complete_design, count_levels, some_verified
from raterlens.models.core.structure import Structure


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(ABC):
    """A specification: it holds no data, and making one computes nothing."""

    priors: Mapping[str, Any] | None = None

    _name: ClassVar[str]  # that of its folder
    _examines_raters: ClassVar[bool] = True  # see `settled`
    _functions: ClassVar[Functions[BoundModel]]

    def __post_init__(self) -> None:
        for name, flag in flags_of(self).items():
            object.__setattr__(self, name, _checked(name, getattr(self, name), flag))
        self._check_options()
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
        bound: BoundModel = BoundModel(self, examined(self, settled_by(self, ratings)))
        return bound.build(plain=likelihood == "plain")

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
        bound: BoundModel = BoundModel(self, like)
        rng = np.random.default_rng(seed)
        drawn, classes = bound.simulate(bound.check_parameters(parameters, rng), rng)
        truth = some_verified(bound, classes, verified, rng)
        origin = (f"Simulated from {self!r}.",)
        ratings = with_codes(with_levels(like, drawn), truth=truth, verified_by="ratings")
        return replace(ratings, warnings=(), notes=origin)

    def _check_options(self) -> None:  # noqa: B027
        """Refuse options that do not go together, and check any that their flags do not."""

    def _simulated_raters(self, count: int) -> list[str]:
        return [str(j + 1) for j in range(count)]

    def _structure(self, ratings: Ratings) -> Structure:
        """How the columns that the model names are coded."""
        options = options_of(self)
        return Structure(
            ratings,
            options.get("covariates", ()),
            options.get("baselines", ()),
            prevalence_covariates=options.get("prevalence_covariates", ()),
            subgroups=list(options.get("accuracy_by", {}).values()),
            condition=options.get("condition"),
            group=options.get("group"),
        )

    @abstractmethod
    def _define(self, study: Any) -> pm.Model:
        """The model itself. Every method of fitting runs this block."""

    @abstractmethod
    def _prior_meanings(self) -> dict[str, str]:
        """The priors that a user may state, each with what its numbers are."""


def _checked(name: str, given: Any, flag: Flag) -> Any:
    """An option's value, in a form that cannot change."""
    match flag.kind:
        case "choice":
            require_choice(name, given, flag.choices)
        case "count" if given is not None:
            require_count(name, given, flag.least)
        case "switch" if not isinstance(given, bool | np.bool_):
            raise InputError(f"{argument(name)} is {given!r}; give True or False.")
        case "name" if given is not None:
            return as_text(given)
        case "names":
            names = tuple(map(as_text, several(given)))
            if len(set(names)) < len(names) or not all(names):
                raise InputError(f"{argument(name)} is {several(given)!r}; give each name once.")
            return names
        case "lists":
            return tuple(tuple(map(as_text, several(own))) for own in several(given))
        case "mapping":
            try:
                return tuple((as_text(k), as_text(v)) for k, v in dict(given or ()).items())
            except (TypeError, ValueError):
                raise InputError(f"{argument(name)} is {given!r}; give a dict.") from None
    return given


def require_model(model: object) -> Model:
    if not isinstance(model, Model):
        given = "a PyMC model" if isinstance(model, pm.Model) else type(model).__name__
        raise InputError(f"Expected a model, such as RocModel(), but got {given}.")
    return model


def settled_by(model: Model, ratings: Ratings) -> Ratings:
    """The ratings, unless they have a strong doubt that this model does not settle."""
    columns = columns_named(flags_of(model), options_of(model))
    return settled(ratings, columns, model._examines_raters)


def bind(model: Model, ratings: Ratings, refinement: int = 0) -> BoundModel:
    """The model joined to ratings. Each `refinement` makes the rule of integration finer."""
    bound: BoundModel = BoundModel(model, ratings, refinement)
    bound.graph  # noqa: B018 (running the block checks the priors against the study)
    return bound


def canonical(model: Model, ratings: Ratings) -> Ratings:
    """The ratings in the order in which this model is fitted to them."""
    used = {name.casefold() for name in model._structure(ratings).variables}
    return in_canonical_order(ratings, [n for n in ratings.covariates if n.casefold() in used])


def bind_as_fitted(model: Model, ratings: Ratings, refinement: int = 0) -> BoundModel:
    """The model as a `Fit` holds it: in the user's order, but coded in the canonical one."""
    return BoundModel(model, in_canonical_order(ratings)).rebind(ratings, refinement)


def as_fitted_by(method: str, ratings: Ratings) -> Ratings:
    """The ratings as a method models them: only nuts gives their clusters effects."""
    return ratings if method == "nuts" else with_codes(ratings, cluster_effects=False)


def examined(model: Model, ratings: Ratings) -> Ratings:
    """The ratings, marked with the copies and the backward raters that the model finds in them."""
    found = model._functions.examine(model, canonical(model, ratings), model._structure(ratings))
    return with_codes(ratings, dependence=found.codes.dependence, backward=found.codes.backward)


def with_each_pair(model: Model, ratings: Ratings) -> dict[tuple[str, str], Any]:
    """The model with each further pair of raters who err together, if it can have any."""
    return model._functions.with_each_pair(model, ratings)


def without_priors[M: Model](model: M) -> M:
    """The model with only those of its priors that fix a value."""
    return replace(model, priors=cast(Priors, model.priors).only_fixed())


def name_of(model: Model | type[Model]) -> str:
    """The name of the model's command, by which files and JSON know it too."""
    return model._name


def options_of(model: Model) -> dict[str, Any]:
    """The choices that make this model, without its priors or the defaults of rare options."""
    options = {field.name: getattr(model, field.name) for field in fields(model)}
    del options["priors"]
    rare = {"quadrature": "auto", "independent": False, "group": None, "noise": None}
    for name, default in rare.items():
        if options.get(name, ...) == default:
            del options[name]
    mappings = [name for name, flag in flags_of(model).items() if flag.kind == "mapping"]
    return options | {name: dict(options[name]) for name in mappings}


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
    """The options that are not empty."""
    return {name: value for name, value in options.items() if value or value is False}


def with_priors[M: Model](model: M, priors: Mapping[str, Any] | None) -> M:
    """The model with these priors laid over its own."""
    extra = Priors(priors, model._prior_meanings())
    return replace(model, priors={**(model.priors or {}), **extra})


def panel_of(model: Model) -> list[str]:
    """The raters whom the model names, and whom every simulated study therefore includes."""
    return model._simulated_raters(0)


def in_canonical_order[R: RatingsRecord](ratings: R, covariates: Collection[str] = ()) -> R:
    """The same ratings in an order that owes nothing to the order of the file's rows and columns.

    Fitting these makes even the random starts and draws independent of the layout. Subjects and
    readings that are rated alike are told apart by the named `covariates`.
    """
    ratings = with_raters(ratings, np.argsort(np.array(ratings.raters)))
    codes = ratings.codes
    columns = [
        codes.rater,
        codes.level,
        *(
            np.unique(c.texts.astype(str), return_inverse=True)[1]
            for c in codes.covariates
            if c.name in covariates
        ),
    ]
    kinds = (
        distinct_rows(np.column_stack(columns))[1]
        if covariates
        else codes.rater * len(ratings.levels) + codes.level
    )
    rows = np.lexsort((kinds, codes.subject))
    ranks = rank_rows(
        kinds[rows],
        codes.subject[rows],
        len(ratings.subjects),
        *(trait.codes for trait in codes.traits.values()),
        backwards=True,
    )
    order = np.argsort(ranks, kind="stable")
    ratings = replace(ratings, subjects=tuple(ratings.subjects[i] for i in order))
    ratings = with_traits_of(with_codes(ratings, subject=np.argsort(order)[codes.subject]), order)
    return select_ratings(ratings, np.lexsort((kinds, ratings.codes.subject)))
