"""Nelson and Edwards (2010), section 4: 50 raters' binary ratings of 50 subjects."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from raterlens.data.ratings import Ratings
from raterlens.diagnostics.classical.measures import classical_agreement
from raterlens.models.agreement.model import AgreementModel
from raterlens.studies.papers.exhibit import Effort, Entry, Exhibit, Parts, tabled
from raterlens.studies.result import Study
from raterlens.studies.running import make_recipe
from raterlens.studies.scenario import Scenario

_REPLICATES = 50, 100
_SIZE, _SLOPE, _CORRELATION = 50, 0.5, 0.25
_MODELS = {
    "a": AgreementModel(),
    "b": AgreementModel(covariates="x", noise=False),
    "c": AgreementModel(covariates="x", rater_slopes="z", noise=False),
}
_SHARED = ("intercept", "subject_variance", "rater_variance")
_COLUMNS = {
    "a": (*_SHARED, "kappa", "kappa_m"),
    "b": (*_SHARED, "coefficient"),
    "c": (*_SHARED, "coefficient", "added_variance"),
}

# Means and spreads in the order of the columns, by intercept, variance and model.
_PRINTED = {
    (1, 1, "a"): [(0.95, 0.17), (0.97, 0.20), (1.02, 0.23), (0.19, 0.04), (0.21, 0.03)],
    (1, 1, "b"): [(0.99, 0.24), (0.94, 0.26), (1.09, 0.31), (0.46, 0.25)],
    (1, 1, "c"): [(1.02, 0.36), (0.94, 0.21), (0.97, 0.32), (0.48, 0.41), (1.37, 0.46)],
    (1, 5, "a"): [(0.89, 0.29), (4.90, 0.84), (5.26, 1.26), (0.28, 0.05), (0.29, 0.04)],
    (1, 5, "b"): [(0.71, 0.48), (4.65, 0.98), (5.09, 1.36), (0.38, 0.67)],
    (1, 5, "c"): [(1.049, 0.50), (4.66, 0.92), (4.28, 0.82), (0.43, 0.66), (6.64, 2.24)],
    (3, 1, "a"): [(2.95, 0.25), (1.00, 0.37), (1.09, 0.38), (0.09, 0.04), (0.21, 0.05)],
    (3, 1, "b"): [(3.05, 0.41), (1.05, 0.30), (1.14, 0.36), (0.51, 0.40)],
    (3, 1, "c"): [(3.02, 0.41), (0.76, 0.30), (1.3, 0.52), (0.42, 0.08), (1.25, 0.94)],
    (3, 5, "a"): [(2.93, 0.33), (5.00, 1.12), (5.39, 1.51), (0.24, 0.06), (0.29, 0.05)],
    (3, 5, "b"): [(2.87, 0.49), (4.44, 1.04), (4.34, 0.51), (0.45, 0.56)],
    (3, 5, "c"): [(2.71, 0.29), (3.99, 0.56), (4.44, 1.59), (0.54, 0.31), (5.21, 3.25)],
}


def _table(numeral: str, intercept: int, effort: Effort) -> Exhibit:
    entries = (
        entry
        for key in _PRINTED
        if key[0] == intercept
        for entry in _entries(*key, _study(effort, *key))
    )
    return tabled(
        f"Nelson's Table {numeral}: an intercept of {intercept}",
        f"{effort.count(*_REPLICATES):,} simulated studies each, fitted by ml. Model b adds a "
        "coefficient of 0.5 on a trait x of the raters, and c a random slope on a trait z. Each "
        "trait halves the raters, where the paper draws it. kappa is Fleiss'. The added variance "
        "is that of raters with z less that of the others. Its truth is 1.5 times the variance.",
        entries,
    )


def _study(effort: Effort, intercept: int, variance: int, name: str) -> Study:
    parameters: dict[str, Any] = {"cutpoints": [-intercept], "subject_variance": variance}
    groups = [variance, 2 * (1 + _CORRELATION) * variance]
    parameters["rater_variance"] = groups if name == "c" else variance
    parameters |= {} if name == "a" else {"coefficient": [_SLOPE]}
    traits = {"x": [j % 2 for j in range(_SIZE)], "z": [2 * j // _SIZE for j in range(_SIZE)]}
    model = _MODELS[name]
    scenario = Scenario(model, parameters, subjects=_SIZE, raters=_SIZE, rater_covariates=traits)
    known = scenario._truths()
    quantities = [q for q in (*_COLUMNS[name], "group_rater_variance") if q in known]
    recipe = make_recipe(scenario, quantities=quantities, options={"starts": 1})
    return effort.study(
        f"Nelson {name}, intercept {intercept}, variance {variance}",
        replace(recipe, extras=_fleiss_kappa if name == "a" else None),
        effort.count(*_REPLICATES),
    )


def _fleiss_kappa(ratings: Ratings) -> dict[str, float]:
    return {"kappa": float(classical_agreement(ratings).loc["fleiss_kappa", "estimate"])}


def _entries(intercept: int, variance: int, name: str, study: Study) -> Iterator[Entry]:
    found = study.estimates.set_index("replicate")
    values = {quantity: part["estimate"] for quantity, part in found.groupby("quantity")}
    values["kappa"] = pd.Series([record["extras"].get("kappa") for record in study._records])
    if "group_rater_variance" in values:
        groups = values["group_rater_variance"].groupby("replicate")
        values["rater_variance"] = groups.first()
        values["added_variance"] = groups.last() - groups.first()
    row, failed = f"variance {variance}, model {name}", len(study.failures)
    for column, (paper, sd) in zip(
        _COLUMNS[name], _PRINTED[intercept, variance, name], strict=True
    ):
        ours = values.get(column, pd.Series(dtype=float))
        figures = ours.mean(), sd, ours.std(), ours.sem(), np.nan, len(ours), failed
        yield Entry(row, column.replace("_variance", " variance"), paper, *figures)


PARTS: Parts = {"table-1": partial(_table, "I", 1), "table-2": partial(_table, "II", 3)}
