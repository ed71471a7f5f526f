"""Models as plain data and back, and short names for those shown side by side."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any

from raterlens.common.notices import InputError, require_choice
from raterlens.models import commands, model_class
from raterlens.models.core.model import Model, name_of, options_of


def to_specification(model: Model) -> dict[str, Any]:
    # A subclass would come back as the model that it extends.
    if name_of(model) not in commands() or type(model) is not model_class(name_of(model)):
        raise InputError(
            f"{type(model).__name__} is not a model of raterlens, so it cannot be saved."
        )
    return {"name": name_of(model), **options_of(model), "priors": dict(model.priors or {})}


def from_specification(specification: Mapping[str, Any]) -> Model:
    options = dict(specification)
    require_choice("name", name := options.pop("name", None), list(commands()))
    return model_class(name)(**options)


def distinct_names(models: Sequence[Model], methods: Sequence[str] = ()) -> list[str]:
    """Name each model by what sets it apart: its kind, options or method, or else a number."""
    options = [
        {"model": name_of(model), **options_of(model), "method": method}
        for model, method in zip_longest(models, methods)
    ]
    names = []
    for own in options:
        kin = [other for other in options if other["model"] == own["model"]]
        apart = [k for k in own if any(other.get(k) != own[k] for other in kin)]
        words = [own["model"]] if len(kin) < len(options) or not apart else []
        words += [own[k] if isinstance(own[k], str) else f"{k}={own[k]}" for k in apart]
        names.append(" ".join(words))
    counts = Counter(names)
    return [f"{n} {names[: i + 1].count(n)}" if counts[n] > 1 else n for i, n in enumerate(names)]
