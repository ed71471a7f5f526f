"""The models: a folder for each, over `core/`, which runs any model, and the `parts/` they share.

A folder's `__init__.py` declares the model's command and options, and imports no PyMC, so that help
is instant. Its `model.py` has the PyMC block, and lists the model's other functions.
"""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules
from typing import Any

from raterlens.models.core.options import Command


@cache
def commands() -> dict[str, Command]:
    """Every model's command, by the name of its folder."""
    names = {folder.name for folder in iter_modules(__path__)} - {"core", "parts"}
    found = {name: import_module(f"{__name__}.{name}").COMMAND for name in sorted(names)}
    return dict(sorted(found.items(), key=lambda item: item[1].place))


def model_class(name: str) -> Any:
    return getattr(import_module(f"{__name__}.{name}.model"), commands()[name].model)
