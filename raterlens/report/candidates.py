"""The models worth trying on a study. Each model's view says when it is, and in what forms."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from raterlens.backend.precompile import precompile
from raterlens.common.notices import InputError, Notice, listing, require_choice
from raterlens.common.options import option
from raterlens.correction.verification import require_usable_truth
from raterlens.data.ratings import Ratings
from raterlens.inference.identifiability import identifiability_notice
from raterlens.models import commands
from raterlens.models.core.model import Model, bind, name_of, options_of, with_priors
from raterlens.models.core.options import columns_named, flags_of
from raterlens.report.views.view import Selection, view_class

# Options that do not ask for a model that takes them.
_OF_ANY = ("allowance", "baselines", "independent")


def candidates(ratings: Ratings, selection: Selection) -> tuple[dict[str, Model], list[Notice]]:
    """Models by name, and a note for each usual one that this design cannot identify."""
    models: dict[str, Model] = {}
    for kind in _kinds(ratings, selection):
        own = replace(selection, options=_options_for(kind, selection.options))
        models |= view_class(kind).candidates(kind, ratings, own)
    used = {name for model in models.values() for name in options_of(model).get("baselines", ())}
    if unused := [name for name in selection.options.get("baselines", ()) if name not in used]:
        raise InputError(f"There is a baseline for {listing(unused)}, which no model has.")
    models, notices = _with_priors(models, ratings, selection.priors)
    for model in models.values():  # a mistyped name should not wait for the other fits
        named = columns_named(flags_of(model), options_of(model))
        if named or ratings.codes.truth or view_class(name_of(model)).essential:
            require_usable_truth(bind(model, ratings))
    if ratings.ordered:  # before the checks of identifiability, which would compile in one process
        precompile("views" if "condition" in selection.options else "general", progress=False)
    kept: dict[str, Model] = {}
    for name, model in models.items():
        view = view_class(name_of(model))
        if view.is_optional(model, selection) and _unidentified(model, ratings):
            message = f"{name} was not tried, because this design cannot identify it."
            notices.append(Notice("candidate-skipped", message))
        else:
            own_forms = {name: model, **view.rivals(model, ratings)}
            kept = own_forms | kept if view.leads_as_given else kept | own_forms
    return kept, notices


def _kinds(ratings: Ratings, selection: Selection) -> list[str]:
    """The names of the models to try."""
    flags = {kind: flags_of(command.options) for kind, command in commands().items()}
    for kind in selection.models:
        require_choice("models", kind, list(flags))
    kinds = set(selection.models) or {
        kind for kind in flags if view_class(kind).is_usual(ratings, selection)
    }
    for name in selection.options:
        takers = [kind for kind in flags if name in flags[kind]]
        if name in _OF_ANY or kinds & set(takers):
            continue
        if selection.models:
            raise InputError(
                f"{option(flags[takers[0]][name].name or name)} goes with {listing(takers)}, which "
                f"{option('models')} leaves out."
            )
        kinds.add(takers[0])
    takers = [kind for kind in flags if "condition" in flags[kind]]
    if "condition" in selection.options and (pooling := sorted(kinds - set(takers))):
        raise InputError(
            f"{option('condition')} goes with {' and '.join(takers)}. {listing(pooling)} would "
            f"pool the conditions: choose one for that, with {option('where')}."
        )
    return [kind for kind in flags if kind in kinds]


def _options_for(kind: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that this model takes, with the baselines of only its own columns."""
    flags = flags_of(commands()[kind].options)
    own = {name: value for name, value in options.items() if name in flags}
    if "baselines" in own:
        named = columns_named(flags, own)
        own["baselines"] = {k: value for k, value in own["baselines"].items() if k in named}
    return own


def _with_priors(
    models: dict[str, Model], ratings: Ratings, priors: Mapping[str, Any]
) -> tuple[dict[str, Model], list[Notice]]:
    """Give the user's priors to the candidates.

    Each model takes those of the priors that it can. Every prior must be taken by one.
    """
    result, notices, refusals, taken = {}, [], dict[str, InputError](), set()
    for name, model in models.items():
        left = []
        for key, value in priors.items():
            try:
                bind((trial := with_priors(model, {key: value})), ratings)
            except InputError as error:
                refusals.setdefault(key, error)
                left.append(key)
            else:
                model = trial
                taken.add(key)
        result[name] = model
        if left and view_class(name_of(model)).of_accuracy:
            message = f"{name} cannot take your priors on {listing(left)}, and has its defaults."
            notices.append(Notice("priors-unused", message))
    for key in priors.keys() - taken:
        raise refusals[key]
    return result, notices


def _unidentified(model: Model, ratings: Ratings) -> bool:
    try:
        return identifiability_notice(bind(model, ratings)) is not None
    except InputError:  # the fit will say why
        return False
