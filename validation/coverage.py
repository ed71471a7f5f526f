"""How often the delta-method intervals of ml hold the truth, and whether a miss is warned of."""

from pathlib import Path

import numpy as np
import pandas as pd

import raterlens as rl
from raterlens.studies.result import holds_truth
from validation import manual

_REPLICATES = 200
_ERRORS = 2.5  # Monte-Carlo errors by which a coverage may fall short, since there are many

_ROC = {"prevalence": 0.4, "cutpoints": [[0.8, 2], [-1.8, -0.6]], "rater_shift": 0}
_STAGES = {
    "prevalence": [0.4, 0.35, 0.25],
    "misclassification": [[0.8, 0.15, 0.05], [0.12, 0.76, 0.12], [0.05, 0.15, 0.8]],
    "rater_scale": 0.3,
}
_PANEL = {
    "prevalence": 0.6,
    "misclassification": [[0.85, 0.15], [0.15, 0.85]],
    "subject_scale": 1,
    "rater_scale": 0.5,
}
_EXPERTS = rl.ExpertPanelModel(experts=["E1", "E2", "E3", "E4"])
_STAGING = rl.StagingModel(subject_effect="none")

SCENARIOS = {
    "roc, independent": [
        rl.Scenario(rl.RocModel(dependence="independent"), _ROC, subjects=150, raters=5)
    ],
    "roc, gaussian": [
        rl.Scenario(rl.RocModel(), _ROC | {"subject_scale": 0.8}, subjects=n, raters=6)
        for n in (100, 500, 20_000)
    ],
    "agreement": [rl.Scenario.from_kappa(0.4, subjects=60, raters=j) for j in (5, 10, 25)],
    "staging": [rl.Scenario(_STAGING, _STAGES, subjects=100, raters=j) for j in (6, 25)],
    "experts": [rl.Scenario(_EXPERTS, _PANEL, subjects=100, raters=j) for j in (5, 10, 25)],
}


def section(folder: Path) -> manual.Section:
    header = "model", "subjects", "raters", "quantity", "intervals", "cover", "warned"
    rows: list[tuple[object, ...]] = [(*header, "cover if not warned")]
    faults = []
    for name, scenarios in SCENARIOS.items():
        for scenario in scenarios:
            design = name, scenario.subjects, scenario.raters
            study = rl.run_study(
                scenario,
                replicates=_REPLICATES,
                starts=4,
                checkpoint=folder / "{}-{}-{}.jsonl".format(*design),
            )
            faults += [f"{design}: {error}" for error in study.failures["error"]]
            for quantity, covered in _coverages(study).items():
                warned = covered.index.isin(_warned(study))
                quiet = covered[~warned]
                figures = len(covered), _mean(covered), f"{warned.mean():.0%}", _mean(quiet)
                rows.append((*design, quantity, *figures))
                if quiet.mean() < 0.95 - _ERRORS * np.sqrt(0.95 * 0.05 / max(len(quiet), 1)):
                    faults.append(f"{design}: unwarned, {quantity} covers {_mean(quiet)}.")
    return manual.Section({"coverage": manual.table(rows)}, faults)


def _coverages(study: rl.Study) -> dict[str, pd.Series]:
    """By quantity and replicate, the share of its intervals that hold the truth."""
    found = study.estimates.dropna(subset=["lower", "upper"])
    held = holds_truth(found)
    return {
        quantity: part.groupby(found["replicate"]).mean()
        for quantity, part in held.groupby(found["quantity"], sort=False)
    }


def _warned(study: rl.Study) -> pd.Series:
    """The replicates with any warning but that of few starts, which is this study's own doing."""
    return study.fit_warnings.query("code != 'few-starts'")["replicate"]


def _mean(shares: pd.Series) -> str:
    return f"{shares.mean():.3f} ± {shares.sem():.3f}" if len(shares) > 1 else ""
