"""Write the simulated study that is bundled with the package."""

from pathlib import Path

import raterlens as rl

# The cutpoints and scales of Albert (2007), Table 3, scenario A, where every AUC is 0.90. The
# prevalence is ours, and so are the shifts that make the raters differ.
PARAMETERS = {
    "prevalence": 0.35,
    "cutpoints": [[1.0, 2.9, 4.8, 6.7], [-1.5, -1.1, -0.6, -0.1]],
    "subject_scale": [1.0, 1.0],
    "rater_shift": [[-0.4, 0.0, 0.6, -0.3, 0.9, 0.2], [0.9, 0.2, 0.3, -0.9, -0.8, -1.4]],
}

if __name__ == "__main__":
    ratings = rl.RocModel().simulate(PARAMETERS, subjects=250, raters=list("ABCDEF"), seed=0)
    wide = ratings.to_long().pivot(index="subject", columns="rater", values="rating")
    folder = Path(__file__).parents[1] / "raterlens" / "data" / "bundled"
    wide.loc[list(ratings.subjects)].rename_axis("slide").to_csv(folder / "simulated-slides.csv")
