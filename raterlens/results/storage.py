"""A fit as one netCDF file. `docs/saved-fits.md` describes the format.

The groups that ArviZ reads are written for it alone. A fit is rebuilt from the group `raterlens`
and from `sample_stats`, which hold only numbers and JSON.
"""

import io
import json
import os
from dataclasses import asdict, fields
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from raterlens import __version__
from raterlens.common.arrays import Values
from raterlens.common.destinations import check_destination, replacing
from raterlens.common.notices import InputError, Notice
from raterlens.common.options import current_flags, option
from raterlens.data.codes import TRAITS, Dependence
from raterlens.data.rearranging import with_codes
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.model import as_fitted_by, bind_as_fitted
from raterlens.results import migrations, packing
from raterlens.results.correction import Correction
from raterlens.results.datatree import to_compact_datatree, to_datatree
from raterlens.results.estimates import CountedEstimates, Estimates, Request
from raterlens.results.internals import SAVED_CI_PROB, FitRecord, Internals, Optimum
from raterlens.results.specification import from_specification, to_specification

FORMAT = 4
_OURS = "raterlens"
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_WITHOUT_PRIORS = ("without_priors", "reported_without_priors")
_LEADING = {
    "optimum": (),
    "draws": ("chain", "draw"),
    "probes": ("side", "direction"),
    "effects": ("chain", "draw"),
    "modes": ("mode",),
}
_GROUP_OF = {"delta_method_points": "probes"}  # where a field of `Estimates` has another name
_FIGURES = ("log_likelihood", "log_likelihood_error", "ic_hq")
_MOST_REFINEMENTS = 10
_MOST_POINTWISE = 1e8  # numbers in the log-likelihood group, which can always be computed again
_CHECKSUM = "raterlens_checksum"
_COMPACT = "raterlens_compact"  # marks a file whose draws are rebuilt from its posterior
_MARK = b"raterlens sha256"
_DIGEST = 32  # bytes


def save(fit: FitRecord, path: str | os.PathLike[str], compact: bool = False) -> None:
    """Write a fit. Under nuts, `compact` keeps only the sampled parameters, to derive the rest."""
    check_destination(Path(path), "fit")
    draws = fit.internals.estimates.sample_size if fit.internals.request.method == "nuts" else 1
    groups = _groups(fit)
    if compact and fit.internals.request.method == "nuts" and fit.internals.extension is None:
        del groups["draws"]
        tree = to_compact_datatree(fit.internals)
        tree.attrs[_COMPACT] = 1
    else:
        tree = to_datatree(fit.internals, draws * len(fit.ratings.subjects) <= _MOST_POINTWISE)
    tree[_OURS] = xr.DataTree.from_dict(groups)
    tree.attrs |= {"raterlens_format": FORMAT, _CHECKSUM: _content_checksum(tree)}
    guarded = {"zlib": True, "complevel": 1, "shuffle": True, "fletcher32": True}
    encoding = {
        node.path: {name: guarded for name, v in node.data_vars.items() if v.ndim and v.size}
        for node in tree.subtree
    }
    # In memory, since HDF5 crashes the process after a write that fails.
    content = bytes(tree.to_netcdf(engine="h5netcdf", encoding=encoding))
    with replacing(Path(path), "fit") as draft:
        draft.write_bytes(_sealed(content))


def read(path: str | os.PathLike[str]) -> FitRecord:
    path = Path(path)
    try:
        with path.open("rb") as file:
            signature = file.read(len(_SIGNATURE))
            # xarray shares open files by their path, and so might give an older one's content.
            content = signature + file.read() if signature == _SIGNATURE else signature
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    writer = option("save") if current_flags() else "fit.save"
    foreign = f"{path} is not a saved fit. Those are written by {writer}."
    if not signature or not _SIGNATURE.startswith(signature):
        raise InputError(foreign)
    try:
        stream = io.BytesIO(_unsealed(content))
        with xr.open_datatree(stream, engine="h5netcdf", phony_dims="access") as tree:
            version = tree.attrs.get("raterlens_format")
            release = tree.attrs.get("raterlens_version")
            if version in range(1, FORMAT + 1):
                return _rebuild(tree)
        newer = version is not None and version > FORMAT
    except (OSError, RuntimeError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} is cut short or damaged ({error}). Copy it again, or repeat the fit."
        ) from None
    if not newer:
        raise InputError(foreign)
    raise InputError(
        f"{path} was saved by a newer raterlens ({release}), in format {version}. This one "
        f"({__version__}) reads formats up to {FORMAT}; upgrade it."
    )


def _groups(fit: FitRecord) -> dict[str, xr.Dataset]:
    bound = fit.internals.bound
    labels, codes = packing.pack(fit.ratings)
    header = {
        "model": to_specification(fit.model),
        "request": fit.internals.request.options(),
        "percentiles": fit.internals.request.percentiles,
        "covariate_noise": True,  # the model's option `noise` has its present default
        "widened": fit.internals.widened,
        "dependence": bound.ratings.codes.dependence,
        "backward": bound.ratings.codes.backward,
        "versions": fit.internals.versions,
        "refinement": bound.refinement,
        "ratings": labels,
        **{name: getattr(fit, name) for name in _FIGURES},
        "sets": fit.internals.correction and fit.internals.correction.sets,
        "convergence": dict(fit.convergence),
        "warnings": [asdict(notice) for notice in fit.warnings],
        "priors": {name: value.tolist() for name, value in bound.graph.hyperparameters().items()},
        "modes": [mode[:2] for mode in fit.internals.modes],
        "trace": None if fit.trace is None else fit.trace.reset_index().to_dict("list"),
    }
    groups = {
        "/": xr.Dataset(attrs={"header": json.dumps(header, default=lambda x: x.item())}),
        "ratings": xr.Dataset(
            {k: ("each_subject" if k in TRAITS else "rating", v) for k, v in codes.items()}
        ),
    }
    if fit.internals.extension is not None:
        groups["extension"] = fit.internals.extension
    for part, values in (
        _parts(fit.internals.estimates) | {"modes": fit.internals.mode_values}
    ).items():
        if values:
            dims = {name: (*_LEADING[part], *bound.dims[name]) for name in values}
            groups[part] = xr.Dataset({name: (dims[name], v) for name, v in values.items()})

    reported = {name: fit.internals.summary(name, SAVED_CI_PROB) for name in fit.internals.listed()}
    reported["subjects" if "class" in bound.coords else "subject_effect"] = fit.internals.subjects(
        SAVED_CI_PROB
    )
    groups["reported"] = _unlabelled({name: table.to_numpy() for name, table in reported.items()})
    for stage, estimates in zip(_WITHOUT_PRIORS, fit.internals.without_priors or (), strict=False):
        groups |= {f"{stage}_{k}": _unlabelled(values) for k, values in _parts(estimates).items()}
    if correction := fit.internals.correction:
        for part, values in _parts(correction.estimates).items():
            groups[f"counted_{part}"] = _unlabelled(values)
        if correction.coefficients is not None:
            groups["second_stage"] = _unlabelled({"coefficients": correction.coefficients})
    return groups


def _parts(estimates: Estimates) -> dict[str, Values]:
    """The parts that these estimates have, keyed by the name of their group in the file."""
    return {_GROUP_OF.get(name, name): part for name, part in vars(estimates).items() if part}


def _estimates[E: Estimates](kind: type[E], parts: dict[str, Values]) -> E:
    return kind(**{f.name: parts.get(_GROUP_OF.get(f.name, f.name)) for f in fields(Estimates)})


def _unlabelled(arrays: Values) -> xr.Dataset:
    """An axis is named for its length, since HDF5 spends time and room on each name."""
    variables = {}
    for name, array in arrays.items():
        variables[name] = [f"axis_{i}_of_{size}" for i, size in enumerate(array.shape)], array
    return xr.Dataset(variables)


def _rebuild(tree: Any) -> FitRecord:
    ours, version = tree[_OURS], tree.attrs["raterlens_format"]
    checksum = tree.attrs.get(_CHECKSUM)
    if (checksum or migrations.has_checksum(version)) and checksum != _content_checksum(tree):
        raise ValueError("its checksum does not match")
    header = migrations.header(json.loads(ours.attrs["header"]), version)
    _require_numbers(header)
    ratings = packing.unpack(header["ratings"], _arrays(ours["ratings"]))
    modelled = with_codes(
        as_fitted_by(header["request"]["method"], ratings),
        dependence=tuple(Dependence(tuple(names), r) for names, r in header["dependence"]),
        backward=tuple(header["backward"]),
    )
    model = from_specification(header["model"])
    priors = {name: np.array(numbers, dtype=float) for name, numbers in header["priors"].items()}
    priors = migrations.priors(priors, version, len(ratings.levels))
    bound = bind_as_fitted(migrations.as_pooled_then(model, priors), modelled, header["refinement"])
    bound.graph.set_hyperparameters(priors)  # the defaults may have changed since

    saved = _arrays(ours["reported"]) if "reported" in ours else {}
    parts = {part: _arrays(ours[part]) for part in _LEADING if part in ours}
    counted = {
        part: _arrays(ours[f"counted_{part}"]) for part in _LEADING if f"counted_{part}" in ours
    }
    if compact := tree.attrs.get(_COMPACT):
        parts["draws"] = _arrays(tree["posterior"])
    for part, values in parts.items():
        if migrations.has_apparent_classes(values):
            parts[part], counted[part] = migrations.both_stages(bound, values, priors)
        elif compact and part == "draws":
            parts[part] = bound.graph.with_derived(values)
        _require_shapes(parts[part], bound, len(_LEADING[part]))
    if "optimum" not in parts and "draws" not in parts:
        raise ValueError("it holds no estimates")
    for values in (parts.get("optimum", {}), parts.get("draws", {})):
        if gaps := [name for name, value in values.items() if np.isnan(value).any()]:
            raise ValueError(f"{gaps[0]} is not a number")
    modes = tuple(
        Optimum(log_density, starts, {name: value[i] for name, value in parts["modes"].items()})
        for i, (log_density, starts) in enumerate(header["modes"])
    )
    estimates, correction = _estimates(Estimates, parts), None
    if "second_stage" in ours:
        correction = Correction(
            estimates=_estimates(CountedEstimates, counted),
            chances=saved["subjects"],
            coefficients=ours["second_stage"]["coefficients"].to_numpy(),
            sets=header["sets"],
        )
    elif any(counted.values()):
        true = _estimates(Estimates, counted)
        chances = migrations.chances_with_allowance(bound, estimates, true)
        correction = Correction(estimates=true, chances=chances)
    first, reported = (
        {part: _arrays(ours[name]) for part in _LEADING if (name := f"{stage}_{part}") in ours}
        for stage in _WITHOUT_PRIORS
    )
    kind = CountedEstimates if correction else Estimates
    without_priors = (_estimates(Estimates, first), _estimates(kind, reported)) if first else None
    trace = header["trace"] and pd.DataFrame(header["trace"]).set_index(["start", "iteration"])
    return FitRecord(
        model=model,
        ratings=ratings,
        **{name: header[name] for name in _FIGURES},
        trace=trace,
        convergence=header["convergence"],
        warnings=tuple(Notice(**entry) for entry in header["warnings"]),
        internals=Internals(
            request=Request(**header["request"], percentiles=header["percentiles"]),
            versions=header["versions"],
            bound=bound,
            estimates=estimates,
            correction=correction,
            without_priors=without_priors,
            widened=header["widened"],
            saved=saved,
            modes=modes,
            statistics=_arrays(tree["sample_stats"]) if "sample_stats" in tree else {},
            extension=ours["extension"].to_dataset().load() if "extension" in ours else None,
        ),
    )


def _require_numbers(header: dict[str, Any]) -> None:
    if header["refinement"] not in range(_MOST_REFINEMENTS):
        raise ValueError("its rule of integration is unknown")
    if not all(0 <= correlation <= 1 for _, correlation in header["dependence"]):
        raise ValueError("a correlation is out of range")
    for name in _FIGURES:
        if not isinstance(header[name], float | int | None):
            raise ValueError(f"{name} is not a number")
    if not all(np.isfinite(np.array(x, dtype=float)).all() for x in header["priors"].values()):
        raise ValueError("a prior is not a number")


def _arrays(group: Any) -> dict[str, np.ndarray]:
    return {name: variable.to_numpy() for name, variable in group.data_vars.items()}


def _require_shapes(arrays: Values, bound: BoundModel, leading: int) -> None:
    """Refuse parameters of the wrong shape, since the compiled likelihood would trust them."""
    for name, dims in bound.dims.items():
        if arrays[name].shape[leading:] != tuple(len(bound.coords[dim]) for dim in dims):
            raise ValueError(f"{name} has the wrong shape")
    shapes = {array.shape[:leading] for array in arrays.values()}
    if len(shapes) > 1 or any(0 in shape for shape in shapes):
        raise ValueError("its parameters have unlike numbers of draws")


def _sealed(content: bytes) -> bytes:
    """The file's bytes with their checksum after them, since HDF5 may hang on a damaged index."""
    return content + _MARK + sha256(content).digest()


def _unsealed(file: bytes) -> bytes:
    content, mark = file[: -len(_MARK) - _DIGEST], file[-len(_MARK) - _DIGEST : -_DIGEST]
    if mark != _MARK:
        return file
    if sha256(content).digest() != file[-_DIGEST:]:
        raise ValueError("its checksum does not match")
    return content


def _content_checksum(tree: Any) -> str:
    """A checksum of all that a fit is rebuilt from, kept as an attribute.

    HDF5 has none for attributes, and a program that rewrites the file drops the one of `_sealed`.
    """
    digest = sha256(tree["raterlens"].attrs["header"].encode())
    others = ["sample_stats", "posterior"] if tree.attrs.get(_COMPACT) else ["sample_stats"]
    groups = [*tree["raterlens"].subtree, *filter(None, map(tree.get, others))]
    for group in sorted(groups, key=lambda group: group.path):
        for name, variable in sorted(group.data_vars.items()):
            digest.update(f"{group.path}/{name}{variable.shape}".encode())
            if variable.dtype.kind in "fiub":
                digest.update(np.nan_to_num(variable.to_numpy().astype("<f8"), nan=-1).tobytes())
    return digest.hexdigest()
