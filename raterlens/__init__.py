"""Accuracy of raters and diagnostic tests when nobody knows the truth."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from raterlens.data import datasets
    from raterlens.data.notices import InputError, RaterlensWarning
    from raterlens.data.ratings import Ratings
    from raterlens.data.reading import read_ratings
    from raterlens.diagnostics.roc_plot import plot_roc, roc_points
    from raterlens.inference.fitting import fit
    from raterlens.inference.result import Fit
    from raterlens.models.roc import RocModel

__version__ = "0.1.0"

__all__ = [
    "Fit",
    "InputError",
    "RaterlensWarning",
    "Ratings",
    "RocModel",
    "datasets",
    "fit",
    "plot_roc",
    "read_ratings",
    "roc_points",
]

# Names load on first use, so that reading a file or asking for help never waits for PyMC.
_HOMES = {
    "Fit": "inference.result",
    "InputError": "data.notices",
    "RaterlensWarning": "data.notices",
    "Ratings": "data.ratings",
    "RocModel": "models.roc",
    "fit": "inference.fitting",
    "plot_roc": "diagnostics.roc_plot",
    "read_ratings": "data.reading",
    "roc_points": "diagnostics.roc_plot",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "datasets":
            return import_module("raterlens.data.datasets")
        if name in _HOMES:
            return getattr(import_module(f"raterlens.{_HOMES[name]}"), name)
        raise AttributeError(f"module 'raterlens' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
