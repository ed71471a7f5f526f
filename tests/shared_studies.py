"""Studies that several test files share."""

import os
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest

import raterlens as rl
from raterlens.data.downloads import SOURCES, local_copy

RATERS = ("common", "shift", "free")
DEPENDENCES = ("independent", "gaussian", "finite-mixture", "combined")
FORMS = [(raters, dependence) for raters in RATERS for dependence in DEPENDENCES]

# Albert (2007), Table 3.
SCENARIO_A = {
    "prevalence": 0.2,
    "cutpoints": [[1.0, 2.9, 4.8, 6.7], [-1.5, -1.1, -0.6, -0.1]],
    "subject_scale": [1, 1],
}
SCENARIO_C = {
    "prevalence": 0.2,
    "cutpoints": [[0, 0.5, 1.0, 1.5], [-1.5, -1.1, -0.6, -0.1]],
    "certain_share": [0.2, 0.2],
}


def public(name):
    """A public study, if its file is on this machine."""
    if local_copy(SOURCES[name.split("-")[0]]) is None:
        message = f"{name} is not downloaded: run `make data`, or set RATERLENS_DATA"
        (pytest.fail if os.environ.get("RATERLENS_REQUIRE_DATA") else pytest.skip)(message)
    return rl.datasets.load(name)


def wide(ratings):
    table = ratings.to_long().pivot(index="subject", columns="rater", values="rating")
    return table.loc[list(ratings.subjects), list(ratings.raters)]


def ragged(seed=0, subjects=14, raters=4, levels=4):
    """Random ratings with gaps, repeats, two unanimous subjects and one never rated."""
    rng = np.random.default_rng(seed)
    rows = [
        (f"s{i}", f"r{j}", rng.integers(levels))
        for i in range(subjects)
        for j in range(raters)
        for _ in range(rng.choice([0, 1, 1, 1, 2]))
    ]
    rows += [("low", f"r{j}", 0) for j in range(raters)]
    rows += [("high", f"r{j}", levels - 1) for j in range(1, raters)]
    rows += [("unrated", "r0", None)]
    frame = pd.DataFrame(rows, columns=["subject", "rater", "rating"])
    return rl.Ratings.from_long(frame, levels=range(levels))


@cache
def three_levels():
    """A simulated study whose estimates are well inside their ranges."""
    parameters = {
        "prevalence": 0.4,
        "cutpoints": [[0.6, 1.6], [-1.6, -0.6]],
        "rater_shift": [[0.3, -0.3, 0, 0.2, -0.2], [-0.5, 0.5, 0, 0.3, -0.3]],
    }
    return rl.RocModel(dependence="independent").simulate(
        parameters, subjects=300, raters=list("EDCBA"), levels=["low", "mid", "high"], seed=0
    )


SEVERITY = {
    "prevalence": 0.35,
    "class_share": 0.5,
    "sd_ratio": 1.4,
    "loading": [2.2, 1.2, 1.6, 1.0, 1.8],
    "cutpoints": [[-0.8, 1.2], [-0.2, 0.9], [-1.0, 0.3], [0.1, 1.1], [-0.5, 1.6]],
}


@cache
def one_severity():
    return rl.AccuracyModel().simulate(SEVERITY, subjects=200, raters=list("EDCBA"), seed=0)


def crossed_design(subjects=20, raters=6):
    """Random ratings of two views, with a trait of each subject and of each rater, and gaps."""
    rng = np.random.default_rng(0)
    ages, units = rng.integers(40, 80, subjects), ["clinic", "lab", "ward"]
    rows = [
        (f"s{i}", f"r{j}", rng.integers(3), ages[i], units[j % 3], view)
        for i in range(subjects)
        for j in range(raters)
        for view in (0, 1)
        if (i + 2 * j + view) % 7
    ]
    columns = ["subject", "rater", "rating", "age", "unit", "view"]
    return rl.read_ratings(pd.DataFrame(rows, columns=columns), as_typed="mixed-conditions")


def codes(result):
    return [notice.code for notice in result.warnings]


@cache
def holmquist_fit(dependence):
    return rl.fit(rl.RocModel(dependence=dependence), public("holmquist"), starts=2)


@cache
def two_groups():
    """A small simulated binary study, with a trait of the raters, gaps and an unrated subject."""
    raters = ["E1", "E2", "E3", "E4", "a", "b", "c"]
    parameters = {"prevalence": 0.45, "misclassification": [[0.85, 0.15], [0.2, 0.8]]}
    table = (
        rl.StagingModel(subject_effect="none", rater_effect="none")
        .simulate(parameters, subjects=60, raters=raters, levels=["no", "yes"], seed=0)
        .to_long()
    )
    table["unit"] = pd.Categorical(
        table["rater"].isin(["E1", "a", "b"]).map({True: "x", False: "y"})
    )
    table.loc[(table.index % 11 == 0) | (table["subject"] == "7"), "rating"] = None
    return rl.read_ratings(table)


SMALL_MODELS = {
    "roc": rl.RocModel(dependence="independent", priors={"prevalence": (3, 3)}),
    "agreement": rl.AgreementModel(),
    "staging": rl.StagingModel(
        subject_effect="none", rater_effect="none", covariates="unit", baselines={"unit": "y"}
    ),
    "experts": rl.ExpertPanelModel(
        experts=["E1", "E2", "E3", "E4"], subject_effect="none", rater_effect="none"
    ),
}
METHODS = {
    "nuts": {"draws": 300, "chains": 2},
    "map": {},
    "ml": {"bootstrap": 3},
    "mcem": {},
}


@cache
def small_fit(model, method):
    return rl.fit(SMALL_MODELS[model], two_groups(), method, starts=3, **METHODS[method])


def value_point(bound, built, point):
    """A point of `bound.space` as PyMC's functions of the `built` model take it."""
    return {
        built.rvs_to_values[built[p.name]].name: point[bound.space.owners == p.name].reshape(
            p.free_shape
        )
        for p in bound.space.parameters
    }


def hints_in(message):
    """By flag, the advice in a message that can be pasted as it stands."""
    switches = "--unordered|--drop-duplicates"
    value = r"""[= ](?:"[^"]+"|'[^']+'|(?!or |and |if |for )[^\s;]*[^\s;.,])"""
    found = re.finditer(rf"({switches})|(--[a-z-]+){value}(?: \2{value})*", message)
    return {match[1] or match[2]: match[0] for match in found}
