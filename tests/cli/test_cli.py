import json

import pandas as pd
import pytest
from shared_studies import three_levels, two_groups, wide
from typer.main import get_command

import raterlens as rl
from raterlens.cli.app import program
from raterlens.models import commands
from raterlens.models.core.options import flags_of

QUICK = ("--dependence", "independent", "--method", "ml")


@pytest.fixture
def study(tmp_path):
    """Binary ratings under labels that a terminal, a plot or a spreadsheet might act on."""
    table = wide(three_levels()).map(lambda level: "no" if level == "low" else "yes")
    table.columns = ["[bold]", r"$\frac$", "\x9b31m", "<b>", "NA"]
    table.rename(index={"1": "=1+1", "2": "-2"}).to_csv(tmp_path / "study.csv")
    return tmp_path / "study.csv"


def test_json_is_one_object_with_the_documented_keys(cli, study):
    result = json.loads(cli("roc", study, *QUICK, "--json").out)
    assert set(result) == {
        *("format", "model", "method", "seed", "ci_prob", "data", "log_likelihood", "n_parameters"),
        *(
            "log_likelihood_error",
            "reading",
            "ic_hq",
            "notes",
            "aic",
            "bic",
            "estimates",
            "convergence",
            "modes",
            "warnings",
        ),
    }
    assert result["model"] == {"name": "roc", "raters": "shift", "dependence": "independent"}
    assert result["data"] == {
        "subjects": 300,
        "raters": 5,
        "ratings": 1500,
        "levels": ["no", "yes"],
    }
    assert result["convergence"] == {"max_rhat": None, "min_ess": None, "divergences": None}
    assert result["modes"][0]["log_density"] == pytest.approx(result["log_likelihood"])
    figures = {"quantity", "estimate", "sd", "lower", "upper"}
    assert {row["quantity"]: set(row) - figures for row in result["estimates"]} == {
        "prevalence": {"class", "population"},
        "auc": {"rater"},
        "auc_difference": {"rater", "other"},
        "sensitivity": {"rater", "threshold"},
        "specificity": {"rater", "threshold"},
        "misclassification": {"rater", "class", "level"},
        "ppv": {"rater", "threshold", "population"},
        "npv": {"rater", "threshold", "population"},
        "positive_likelihood_ratio": {"rater", "threshold"},
        "negative_likelihood_ratio": {"rater", "threshold"},
        "youden": {"rater", "threshold"},
    }
    assert all(row["lower"] < row["estimate"] < row["upper"] for row in result["estimates"])


@pytest.mark.filterwarnings("ignore:Glyph")
def test_labels_stay_text_in_the_table_the_plot_and_the_scores(cli, study, tmp_path):
    result = cli("roc", study, *QUICK, "--scores", tmp_path / "s.csv", "--plot", tmp_path / "p.svg")
    assert result.status == 0
    assert "[bold]" in result.out
    assert "\x9b" not in result.out
    assert "Sensitivity" in result.out
    assert r"$\frac$" in (tmp_path / "p.svg").read_text()
    scores = pd.read_csv(tmp_path / "s.csv", dtype={"subject": str})
    assert list(scores.columns) == ["subject", "class", "p_no", "p_yes"]
    assert list(scores["subject"][:3]) == ["'=1+1", "-2", "3"]
    assert ((scores["class"] == "yes") == (scores["p_yes"] > 0.5)).all()


def test_describe(cli, study):
    assert "1,500 ratings of 300 subjects by 5 raters" in cli("describe", study).out
    result = json.loads(cli("describe", study, "--levels", "no,maybe,yes", "--json").out)
    assert {"measure", "estimate", "sd", "lower", "upper", "reason"} == set(result["classical"][0])
    assert (result["data"]["levels"], result["warnings"]) == (["no", "maybe", "yes"], [])


GOOD = "id,A,B,C\n1,1,2,3\n2,2,2,1\n"


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("", [], "bad.csv is empty"),
        ("id,A\n1,1\n2,2\n", [], 'bad.csv has only one rater, column "A"'),
        ("item,rater,rating\n1,A,1\n2,A,2\n", [], 'bad.csv has only one rater, "A"'),
        ("id,A,B\n1,3,3\n2,3,3\n", [], 'bad.csv has only one level: every rating is "3"'),
        ("id,A,B\n1,3,3\n2,3,3\n", ["--levels", "1,2,3"], "Every rating is the same"),
        (GOOD + "3,1,1,3?\n", [], 'bad.csv, row 4, column "C": rating "3?" is not one of 1, 2, 3.'),
        (GOOD, ["--subject", "case"], 'bad.csv has no column "case", which --subject names'),
        (GOOD, ["--raters", "fixed"], "choose one of common, shift, free"),
        (GOOD, ["--ci-prob", "95"], "between 0 and 1"),
        (GOOD, ["--scores", "nowhere/s.csv"], "there is no folder nowhere"),
        (GOOD, ["--scores", "bad.csv"], "Will not write over"),
        (GOOD, ["--save", "bad.csv"], "Will not write over"),
        (GOOD, ["--save", "out", "--scores", "out"], "Two results would be written to out"),
        (GOOD, ["--plot", "p.doc"], ".png, .pdf, .svg"),
        (None, [], "Cannot read bad.csv"),
    ],
)
def test_bad_input_exits_2_with_one_message(cli, tmp_path, monkeypatch, content, flags, message):
    monkeypatch.chdir(tmp_path)
    if content is not None:
        (tmp_path / "bad.csv").write_text(content)
    result = cli("roc", "bad.csv", *flags)
    assert (result.status, result.out) == (2, "")
    assert result.err.startswith("Error: ")
    assert message in result.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["experts", "--experts", ""], "--experts is empty"),
        (["roc", "--dependence", ""], "--dependence is ''"),
        (["staging", "--rater-effect", ""], "--rater-effect is ''"),
        (["report", "--baselines", "unit=x"], "baseline for unit, which no model has"),
        (["report", "--models", "roc", "--joint"], "--joint goes with experts"),
        (
            ["verify", "--model", "labels", "--pair", "a,b"],
            "--pair goes with --model accuracy or tests",
        ),
    ],
)
def test_an_empty_or_stray_option_is_refused(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    two_groups().to_long().to_csv("study.csv", index=False)
    done = cli(*arguments, "study.csv")
    assert done.status == 2
    assert message in done.err


def test_the_report_has_every_flag_of_every_model():
    flags = {
        name: {p.name for p in own.params} for name, own in get_command(program()).commands.items()
    }
    for name, command in commands().items():
        declared = {flag.name or key for key, flag in flags_of(command.options).items()}
        assert declared <= flags[name] & flags["report"]


@pytest.mark.slow
def test_the_terminal_the_page_and_the_workbook_show_one_view(cli, tmp_path, no_pictures):
    two_groups().to_long().to_csv(study := tmp_path / "study.csv", index=False)
    flags = "--experts", "E1,E2,E3,E4", "--rater-effect", "none", "--method", "map", "--starts", 2
    text = cli(
        "experts", study, *flags, "--export", tmp_path / "a.xlsx", "--save", tmp_path / "a.nc"
    ).out
    cli("report", study, *flags, "--models", "experts", "-o", tmp_path / "a.html")
    expected = rl.load(tmp_path / "a.nc").summary("sensitivity").iloc[0]
    title = "Sensitivity of the other raters"
    assert f"{title}   {expected['estimate']:.3f}" in text
    page = (tmp_path / "a.html").read_text()
    assert f"{expected['estimate']:.2f}" in page.partition(title)[2].partition("</tr>")[0]
    row = pd.read_excel(tmp_path / "a.xlsx", "results", index_col=0).loc[title]
    assert row.iloc[:3].tolist() == pytest.approx(expected[["estimate", "lower", "upper"]].tolist())
