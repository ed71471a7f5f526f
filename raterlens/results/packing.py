"""Ratings as labels fit for JSON and arrays of codes, and back."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from raterlens.common.arrays import IntArray
from raterlens.common.notices import Notice
from raterlens.data.codes import TRAITS, Codes, Covariate, Marker, OffScale, OwnScale, Trait
from raterlens.data.ratings import Ratings

_ROLES = ("subject", "rater", "level")


def pack(ratings: Ratings) -> tuple[dict[str, Any], dict[str, IntArray]]:
    """Split ratings into labels and arrays.

    The arrays hold positions in the lists of labels: by subject for a trait, else by rating.
    """
    labels: dict[str, Any] = {f"{role}s": getattr(ratings, f"{role}s") for role in _ROLES}
    codes = {role: getattr(ratings.codes, role) for role in _ROLES}
    labels["covariates"] = []
    for number, covariate in enumerate(ratings.codes.covariates):
        codes[f"covariate_{number}"], values = pd.factorize(covariate.texts)
        labels["covariates"].append(
            {"name": covariate.name, "values": list(values), "categories": covariate.categories}
        )
    labels["traits"], labels["scales"] = {}, ratings.codes.scales
    for name, trait in ratings.codes.traits.items():
        labels["traits"][name] = {"labels": trait.labels, "declared": trait.declared}
        codes[name] = trait.codes
    labels["unordered"] = ratings.codes.unordered
    labels["verified_by"] = ratings.codes.verified_by
    if ratings.codes.own_scales:
        labels["own_scales"] = [own._asdict() for own in ratings.codes.own_scales]
    if ratings.codes.markers:
        labels["markers"] = [marker._asdict() for marker in ratings.codes.markers]
    if ratings.codes.written is not None:
        codes["written"], texts = pd.factorize(ratings.codes.written)
        labels |= {"written": list(texts), "continuous": ratings.codes.continuous}
    if off := ratings.codes.off_scale:
        labels["off_scale"] = [off.labels, *(part.tolist() for part in off[1:])]
    labels |= {"origin": ratings.notes, "warnings": [asdict(n) for n in ratings.warnings]}
    return labels, codes


def unpack(labels: Mapping[str, Any], codes: Mapping[str, np.ndarray]) -> Ratings:
    """The inverse of `pack`. Raises ValueError if the two parts do not fit together."""

    def checked(name: str, values: list[str]) -> IntArray:
        array, least = codes[name], -1 if name == "truth" else 0
        size = len(labels["subjects"]) if name in TRAITS else codes["level"].size
        fits = array.shape == (size,) and array.dtype.kind in "iu"
        if not (fits and ((array >= least) & (array < len(values))).all()):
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
    parts: dict[str, Any] = {role: checked(role, labels[f"{role}s"]) for role in _ROLES}
    for name, entry in labels["traits"].items():
        known = checked(name, entry["labels"])
        parts[name] = Trait(tuple(entry["labels"]), known, entry["declared"])
    if off := labels.get("off_scale"):
        off = OffScale(tuple(off[0]), *np.array(off[1:], dtype=np.int64))
        sizes = len(labels["subjects"]), len(labels["raters"]), len(off.labels)
        np.ravel_multi_index(off[1:], sizes)  # raises if any is out of range
    scales = tuple(map(tuple, labels["scales"]))
    own_scales = tuple(
        OwnScale(entry["rater"], tuple(entry["labels"]), tuple(entry["read_as"]))
        for entry in labels.get("own_scales", ())
    )
    if any(len(own.labels) != len(own.read_as) for own in own_scales):
        raise ValueError("a rater's own scale does not match its levels")
    parts["markers"] = tuple(
        Marker(**entry | {name: tuple(entry[name]) for name in ("levels", "edges")})
        for entry in labels.get("markers", ())
    )
    if texts := labels.get("written"):
        parts["written"] = np.array(texts, dtype=object)[checked("written", texts)]
    return Ratings(
        subjects=tuple(labels["subjects"]),
        raters=tuple(labels["raters"]),
        levels=tuple(labels["levels"]),
        codes=Codes(
            **parts,
            scales=scales,
            own_scales=own_scales,
            covariates=tuple(covariates),
            unordered=labels.get("unordered", False),
            continuous=labels.get("continuous", False),
            verified_by=labels.get("verified_by"),
            off_scale=off,
        ),
        warnings=tuple(Notice(**entry) for entry in labels["warnings"]),
        notes=tuple(labels["origin"]),
    )
