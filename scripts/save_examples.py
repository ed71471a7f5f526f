"""Save small fits of simulated ratings in the current format, for later releases to open.

Run it when the format changes. It never replaces the files of an earlier format. Names
as arguments choose some of the fits.
"""

import json
import sys
from pathlib import Path

import pandas as pd
import pymc as pm

import raterlens as rl
from raterlens.results.storage import FORMAT, save

PARAMETERS = {"prevalence": 0.4, "cutpoints": [[0.6, 1.6], [-1.6, -0.6]], "subject_scale": 0.7}
RATINGS = rl.RocModel(raters="common").simulate(
    PARAMETERS, subjects=30, raters=list("ABCDE"), rater_covariates={"unit": list("xxyyy")}, seed=0
)
TABLE = RATINGS.to_long().iloc[:, :3].pivot(index="subject", columns="rater", values="rating")
TABLE = TABLE.assign(A=TABLE["A"] > "1", herd=[1, 2] * 15, truth=[0, 1] + [None] * 28)
DESIGNED = rl.read_ratings(
    TABLE, truth="truth", population="herd", rater_levels={"A": [False, True]}
)
PRIORS = {"prevalence": {"1": (2, 3)}, "sensitivity": {"A": "most likely 0.9, 95% sure above 0.6"}}
CROWD = rl.RocModel(raters="common").simulate(PARAMETERS, subjects=30, raters=10, seed=0)
CALLS = rl.read_ratings(CROWD.to_long(), positive_from=2)
EXPERTS = ["1", "2", "3", "4"]
SHORT = {"draws": 20, "chains": 2, "starts": 2}
ASSAYS = (TABLE.iloc[:, 1:5] > "1").assign(herd=TABLE["herd"], farm=range(30), age=[1, 2, 3] * 10)
ASSAYS = ASSAYS.assign(farm=ASSAYS["farm"] // 5)
SECOND_READING = rl.RocModel(raters="common").simulate(PARAMETERS, like=RATINGS, seed=1)
BOTH_WAYS = rl.read_ratings(
    pd.concat(
        [RATINGS.to_long().assign(way="film"), SECOND_READING.to_long().assign(way="screen")]
    ),
    covariates="way",
)
MEASURED = RATINGS.to_long().astype({"rating": float})
MEASURED["rating"] += (MEASURED["rater"] == "A") * (MEASURED.index / 400)
FITS = {
    "accuracy-markers": (rl.AccuracyModel(pairs=[("A", "B")]), rl.read_ratings(MEASURED), SHORT),
    "agreement-groups": (rl.AgreementModel(group="unit"), RATINGS, SHORT),
    "accuracy-compact": (rl.AccuracyModel(), RATINGS, SHORT),
    "accuracy-conditions": (rl.AccuracyModel(condition="way", margin=0.05), BOTH_WAYS, SHORT),
    "agreement-conditions": (rl.AgreementModel(condition="way"), BOTH_WAYS, SHORT),
    "tests": (
        rl.DiagnosticTestModel(
            pairs=[("B", "C")],
            rules="B or D",
            prevalence_covariates="age",
            accuracy_by={"C": "herd"},
            priors={"specificity": {"E": {"fixed": 1}}},
        ),
        rl.read_ratings(
            ASSAYS.assign(site=ASSAYS["herd"]),
            population="site",
            cluster="farm",
            covariates=["age", "herd"],
        ),
        SHORT,
    ),
    "labels": (
        rl.LabelModel(),
        rl.read_ratings(RATINGS.to_long(), unordered=True),
        {"method": "ml"},
    ),
    "staging-stages": (rl.StagingModel(), RATINGS, SHORT),
    "accuracy": (rl.AccuracyModel(verdict=2, prevalence=(0.2, 0.6)), DESIGNED, SHORT),
    "roc": (rl.RocModel(priors={"prevalence": (2, 3)}), RATINGS, SHORT),
    "designs": (
        rl.RocModel(raters="free", priors=PRIORS),
        DESIGNED,
        {"method": "map", "starts": 2},
    ),
    "agreement": (rl.AgreementModel(covariates="unit"), RATINGS, {"method": "mcem"}),
    "staging": (
        rl.StagingModel(subject_effect="mixture", rater_effect="mixture", covariates="unit"),
        RATINGS,
        SHORT,
    ),
    "staging-pooled": (
        rl.StagingModel(subject_effect="none", rater_effect="free", priors={"rater_spread": 0.5}),
        CROWD,
        SHORT,
    ),
    "experts": (
        rl.ExpertPanelModel(experts=EXPERTS, rater_effect="none"),
        CALLS,
        {"method": "map", "starts": 2, "bootstrap": 10},
    ),
    "experts-joint": (rl.ExpertPanelModel(experts=EXPERTS, joint=True), CALLS, SHORT),
    "extended": (rl.RocModel(dependence="independent"), RATINGS, None),
}


def extended(model: rl.RocModel, ratings: rl.Ratings) -> rl.Fit:
    with model.build(ratings) as built:
        pm.Deterministic("odds", built["prevalence"][1] / built["prevalence"][0])
        trace = pm.sample(20, tune=200, chains=2, random_seed=0)
    return rl.from_trace(model, ratings, trace)


for name, (model, ratings, options) in FITS.items():
    path = Path(__file__).parents[1] / "tests" / "saved" / f"format-{FORMAT}-{name}.nc"
    if not path.exists() and name in (sys.argv[1:] or FITS):
        fit = rl.fit(model, ratings, **options) if options else extended(model, ratings)
        save(fit, path, compact=name.endswith("compact"))
        answers = {q: fit.summary(q) for q in fit.summary().index.unique("quantity")}
        answers = {
            k: t.to_numpy().tolist() for k, t in (answers | {"subjects": fit.subjects()}).items()
        }
        path.with_suffix(".json").write_text(json.dumps(answers | {"ratings": len(ratings)}) + "\n")
