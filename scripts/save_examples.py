"""Save small fits of simulated ratings in the current format, for later releases to open.

Run it when the format changes. It never replaces the files of an earlier format.
"""

import json
from pathlib import Path

import raterlens as rl
from raterlens.inference.storage import FORMAT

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
FITS = {
    "roc": (rl.RocModel(priors={"prevalence": (2, 3)}), {"draws": 20, "chains": 2, "starts": 2}),
    "designs": (rl.RocModel(raters="free", priors=PRIORS), {"method": "map", "starts": 2}),
    "agreement": (rl.AgreementModel(covariates="unit"), {"method": "mcem"}),
}

for name, (model, options) in FITS.items():
    path = Path(__file__).parents[1] / "tests" / "saved" / f"format-{FORMAT}-{name}.nc"
    if not path.exists():
        fit = rl.fit(model, DESIGNED if name == "designs" else RATINGS, **options)
        fit.save(path)
        answers = {q: fit.summary(q) for q in fit.summary().index.unique("quantity")}
        answers = {
            k: t.to_numpy().tolist() for k, t in (answers | {"subjects": fit.subjects()}).items()
        }
        path.with_suffix(".json").write_text(json.dumps(answers | {"ratings": len(RATINGS)}) + "\n")
