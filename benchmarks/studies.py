"""The simulated studies that are timed, and ratings as files for the peers."""

from pathlib import Path

import raterlens as rl
from raterlens.studies.papers import xie


def mammograms() -> rl.Ratings:
    """Of the size and with the variances of Nelson and Edwards' (2010) Table IV."""
    parameters = {"cutpoints": [0.83], "subject_variance": 3.54, "rater_variance": 0.25}
    return rl.AgreementModel().simulate(parameters, subjects=148, raters=104, seed=0)


def stages() -> rl.Ratings:
    """From Xie, Chen and Albert's (2013) Table 2, with normal effects."""
    return xie.scenario(0).simulate(0)


def slides(subjects: int) -> rl.Ratings:
    """Ten raters on five levels, under the default ROC model."""
    shifts = [(j - 4.5) / 10 for j in range(10)]
    parameters = {
        "prevalence": 0.3,
        "cutpoints": [[0.3, 1.1, 1.9, 2.7], [-2.4, -1.6, -0.8, 0.1]],
        "rater_shift": [shifts, shifts[3:] + shifts[:3]],
        "subject_scale": [0.8, 1.1],
    }
    return rl.RocModel().simulate(parameters, subjects=subjects, raters=10, seed=0)


def long_file(ratings: rl.Ratings, path: Path) -> Path:
    ratings.to_long().to_csv(path, index=False)
    return path


def wide_file(ratings: rl.Ratings, path: Path) -> Path:
    ratings.to_long().pivot(index="subject", columns="rater", values="rating").to_csv(path)
    return path
