"""ArviZ's own checks run on a fit, and plots go on the user's axes."""

import arviz as az
import matplotlib.pyplot as plt
import pandas as pd
import pytest
from shared_studies import SMALL_MODELS, small_fit, two_groups
from written_studies import long, study

import raterlens as rl

SHORT = {"draws": 100, "chains": 2, "starts": 2}
OTHERS = {"accuracy": rl.AccuracyModel, "tests": rl.DiagnosticTestModel, "labels": rl.LabelModel}


@pytest.mark.slow
@pytest.mark.parametrize("model", [*SMALL_MODELS, *OTHERS])
def test_arviz_checks_every_model(model):
    fit = (
        rl.fit(OTHERS[model](), two_groups(), "nuts", **SHORT)
        if model in OTHERS
        else small_fit(model, "nuts")
    )
    tree = rl.with_predictive(fit, prior_draws=50)
    assert az.loo(tree).elpd == pytest.approx(rl.compare([fit]).table["elpd_loo"].item(), abs=0.1)
    observed, table = tree.observed_data["ratings"], fit.ratings.to_long()
    by_rater = table["rating"].cat.codes.groupby(table["rater"]).sum()
    assert observed.groupby("rater").sum().to_series().to_dict() == by_rater.to_dict()
    assert az.loo_pit(tree, var_names="total")["total"].size == table["subject"].nunique()
    first = [next(iter(tree.prior.data_vars))]
    az.plot_ppc_rootogram(tree, var_names="ratings", group="prior_predictive")
    az.plot_prior_posterior(tree, var_names=first)
    assert len(az.psense_summary(tree, var_names=first))
    plt.close("all")


@pytest.mark.slow
def test_replicates_have_the_users_numbers_and_curves_go_on_the_users_axes():
    levels = (2, 4, 6)
    both = [long(study(list("ABC"), 40, levels, k)).assign(way=f"w{k}") for k in (0, 1)]
    ratings = rl.read_ratings(pd.concat(both), covariates="way")
    fit = rl.fit(rl.AccuracyModel(condition="way"), ratings, "map", starts=2)
    drawn = rl.with_predictive(fit, prior_draws=20).posterior_predictive["ratings"]
    assert set(drawn.to_numpy().ravel()) == set(levels)
    assert [axes.get_title() for axes in rl.plot_roc(fit).axes] == list("ABC")
    figure, (left, right) = plt.subplots(1, 2)
    assert rl.plot_roc(fit, ax=left) is rl.plot_ratings(ratings, ax=right) is figure
    assert len(left.get_legend().get_texts()) == 2 and not figure.get_supxlabel()
    plt.close("all")
