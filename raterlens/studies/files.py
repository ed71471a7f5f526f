"""A simulation study described in a TOML file."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from raterlens.common.notices import InputError, listing
from raterlens.common.options import naming_flags
from raterlens.data.formats.decoding import read_toml
from raterlens.models import commands, model_class
from raterlens.models.core.model import Model, name_of
from raterlens.results.specification import from_specification
from raterlens.studies.scenario import Scenario

_TABLES = ("truth", "parameters", "design", "working")
_DESIGN = ("subjects", "raters", "levels", "subject_covariates", "rater_covariates", "verified")


@naming_flags(())  # the file's keys are the names of Python's arguments
def read_study(path: Path) -> tuple[Scenario, dict[str, Model]]:
    """The scenario, and the working models by name: by default, the true one."""
    content = read_toml(path, "a study", "[design] and, below it, subjects = 150")
    _require_keys(content, _TABLES, str(path))
    for name in _TABLES[:3]:
        if name not in content:
            raise InputError(f"{path} has no [{name}]. It needs {listing(_TABLES[:3])}.")
    _require_keys(content["design"], _DESIGN, f"{path}, [design]")
    true = _model(content["truth"], f"{path}, [truth]")
    working = content.get("working", {name_of(true): content["truth"]})
    if not isinstance(working, Mapping) or not working:
        raise InputError(f"{path}: give each working model a table, such as [working.gaussian].")
    models = {name: _model(table, f"{path}, [working.{name}]") for name, table in working.items()}
    return Scenario(true, content["parameters"], **content["design"]), models


def _model(table: Any, place: str) -> Model:
    if not isinstance(table, Mapping) or str(table.get("name")) not in commands():
        raise InputError(
            f'{place} needs a line such as name = "roc", with one of {listing([*commands()])}.'
        )
    _require_keys(table, ("name", *(f.name for f in fields(model_class(table["name"])))), place)
    try:
        return from_specification(table)
    except (InputError, TypeError) as error:
        raise InputError(f"{place}: {error}") from None


def _require_keys(table: Any, known: tuple[str, ...], place: str) -> None:
    if not isinstance(table, Mapping):
        raise InputError(f"{place} must be a table, with any of {listing(known)}.")
    if unknown := [key for key in table if key not in known]:
        raise InputError(f"{place} has {listing(unknown)}; it can have {listing(known)}.")
