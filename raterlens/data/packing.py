"""Ratings as labels fit for JSON and arrays of codes, and back."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from raterlens.data.arrays import IntArray
from raterlens.data.covariates import Covariate
from raterlens.data.notices import Notice
from raterlens.data.ratings import Ratings

_ROLES = ("subject", "rater", "level")


def pack(ratings: Ratings) -> tuple[dict[str, Any], dict[str, IntArray]]:
    """Each array has an entry for each rating: a position in the matching list of labels."""
    labels: dict[str, Any] = {f"{role}s": getattr(ratings, f"{role}s") for role in _ROLES}
    codes = {role: getattr(ratings, f"_{role}") for role in _ROLES}
    labels["covariates"] = []
    for number, covariate in enumerate(ratings._covariates):
        codes[f"covariate_{number}"], values = pd.factorize(covariate.texts)
        labels["covariates"].append(
            {"name": covariate.name, "values": list(values), "categories": covariate.categories}
        )
    labels |= {"origin": ratings._origin, "warnings": [asdict(n) for n in ratings.warnings]}
    return labels, codes


def unpack(labels: Mapping[str, Any], codes: Mapping[str, np.ndarray]) -> Ratings:
    """The inverse of `pack`. Raises ValueError if the two parts do not fit together."""

    def checked(name: str, values: list[str]) -> IntArray:
        array = codes[name]
        fits = array.shape == (codes["level"].size,) and array.dtype.kind in "iu"
        if not (fits and ((array >= 0) & (array < len(values))).all()):
            raise ValueError(f"the ratings' {name} is out of range")
        return array

    covariates = [
        Covariate(
            entry["name"],
            np.array(entry["values"], dtype=object)[checked(f"covariate_{i}", entry["values"])],
            None if entry["categories"] is None else tuple(entry["categories"]),
        )
        for i, entry in enumerate(labels["covariates"])
    ]
    parts: dict[str, Any] = {f"{role}s": tuple(labels[f"{role}s"]) for role in _ROLES}
    parts |= {f"_{role}": checked(role, labels[f"{role}s"]) for role in _ROLES}
    return Ratings(
        **parts,
        _covariates=tuple(covariates),
        warnings=tuple(Notice(**entry) for entry in labels["warnings"]),
        _origin=tuple(labels["origin"]),
    )
