"""Write the simulated studies that are bundled with the package."""

from pathlib import Path

import raterlens as rl

# The cutpoints and scales of Albert (2007), Table 3, scenario A, where every AUC is 0.90. The
# prevalence is ours, and so are the shifts that make the raters differ.
SLIDES = {
    "prevalence": 0.35,
    "cutpoints": [[1.0, 2.9, 4.8, 6.7], [-1.5, -1.1, -0.6, -0.1]],
    "subject_scale": [1.0, 1.0],
    "rater_shift": [[-0.4, 0.0, 0.6, -0.3, 0.9, 0.2], [0.9, 0.2, 0.3, -0.9, -0.8, -1.4]],
}

# Xie, Chen and Albert (2013): the prevalences and the residents' coefficients of Table 6, with our
# sign, and the regional experts' matrix of Table 7. The paper prints no scales; these are ours.
ENDOMETRIOSIS = {
    "prevalence": [0.290, 0.275, 0.159, 0.183, 0.093],
    "coefficient": [[0.035], [-0.054], [0.146], [0.022], [0.133]],
    "misclassification": [
        [0.748, 0.170, 0.041, 0.034, 0.006],
        [0.171, 0.562, 0.189, 0.049, 0.028],
        [0.256, 0.344, 0.342, 0.047, 0.012],
        [0.062, 0.244, 0.298, 0.218, 0.177],
        [0.141, 0.087, 0.089, 0.430, 0.253],
    ],
    "subject_scale": 0.5,
    "rater_scale": 0.3,
}

if __name__ == "__main__":
    folder = Path(__file__).parents[1] / "raterlens" / "data" / "bundled"
    ratings = rl.RocModel().simulate(SLIDES, subjects=250, raters=list("ABCDEF"), seed=0)
    wide = ratings.to_long().pivot(index="subject", columns="rater", values="rating")
    wide.loc[list(ratings.subjects)].rename_axis("slide").to_csv(folder / "simulated-slides.csv")

    ratings = rl.StagingModel(covariates="group").simulate(
        ENDOMETRIOSIS,
        subjects=79,
        raters=[f"{kind}{j}" for kind in "ER" for j in range(1, 5)],
        levels=range(5),
        rater_covariates={"group": ["expert"] * 4 + ["resident"] * 4},
        seed=0,
    )
    ratings.to_long().to_csv(folder / "simulated-endometriosis.csv", index=False)
