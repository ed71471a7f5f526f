"""Made-up files in the shapes that users of other tools bring, each with its right answer."""

import io
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import raterlens as rl
from raterlens.models.core.coding import find_variable

CASES = Path(__file__).parents[1] / "cases"


@pytest.fixture
def describe(cli):
    def run(command):
        name, *flags = shlex.split(command)
        done = cli("describe", CASES / name, *flags, "--json")
        if done.status:
            return {"error": done.err}
        result = json.loads(done.out)
        result["said"] = " ".join([*result["reading"], *(w["message"] for w in result["warnings"])])
        return result | result["data"] | {r["measure"]: r["estimate"] for r in result["classical"]}

    return run


TWELVE = {"subjects": 12, "raters": 3, "fleiss_kappa": 0.550}
SURVEY = {"subjects": 6, "raters": 12, "fleiss_kappa": 0.542}
PLUSES = {"levels": ["-", "+/-", "+", "++"]}
READ = {
    "ground-truth-column.csv": {"raters": 3, "fleiss_kappa": 0.643},
    "truth-as-rows.csv": TWELVE,
    "truth-as-rows.csv --truth truth": TWELVE | {"said": "truth is known for 12 of 12"},
    "reader-study.imrmc --truth truth --where modalityID=CT": TWELVE | {"said": "known for 12"},
    "reader-by-finding.csv --rater-columns *:bleed": {"raters": 3, "fleiss_kappa": 0.699},
    "reader-by-finding.csv --rater-columns .*fracture": {"fleiss_kappa": 0.891},
    "reader-by-finding.csv --rater-columns R1:shift,R2:shift,R3:shift": {"fleiss_kappa": 0.829},
    "two-header-rows.csv --rater-columns *:bleed": {"subjects": 40, "fleiss_kappa": 0.699},
    "crosstab-2x2.csv": {"subjects": 100, "cohen_kappa": 0.798},
    "crosstab-2x2.csv --layout crosstab": {"cohen_kappa": 0.798},
    "crosstab-by-population.csv": {"raters": 2, "said": '3 populations: 100 "north"'},
    "crosstab-by-population.csv --population herd": {"subjects": 300, "said": "3 populations"},
    "survey-raters-in-rows.csv": SURVEY | {"said": "--layout transposed"},
    "survey-with-timestamp.csv --layout transposed --ignore Timestamp": SURVEY,
    "many-raters-in-rows.csv": SURVEY,
    "many-raters-in-rows.csv --layout transposed": SURVEY,
    "lesions-and-modalities.csv": {"said": "--subject image,lesion.*modality=CT"},
    "lesions-and-modalities.csv --subject image,lesion --where modality=CT": {
        "subjects": 42,
        "fleiss_kappa": 0.329,
    },
    "lesions-and-modalities.csv --subject image,lesion --where modality=MR": {
        "fleiss_kappa": 0.395
    },
    "lesions-clustered.csv --subject lesion --where modality=CT": {
        "said": "independent.*--cluster image"
    },
    "blank-rows-no-ids.csv": {"subjects": 8, "said": r"2 subjects \(3, 6\)"},
    "codes-1.1-and-1.10.csv": {"said": '"1.1" and "1.10"'},
    "codes-1.1-and-1.10.csv --levels 1.1,1.2,1.10": {"cohen_kappa": 0.25},
    "codes-1.1-and-1.10.csv --exact-labels": {"cohen_kappa": 0.25},
    "uneven-scores.csv --levels 0,0.1,0.9,0.95,1": {
        "krippendorff_alpha_interval": 0.986,
        "icc": 0.987,
    },
    "r_factor_plus.rds": PLUSES,
    "r_factor_plus.csv": PLUSES,
    "yes1_no2.sav": {"levels": ["No", "Yes"], "said": "against their usual meaning"},
    "r_user_missing.rds": {"levels": ["low", "mid", "high"], "said": "marks 6 values as missing"},
    "hidden_rows_and_column.xlsx": {"subjects": 60, "said": "hidden.*rows 2, 3.*columns E"},
    "formula_xlsxwriter.xlsx --ignore D,score_D": {"raters": 3},
    "chartsheet_first.xlsx --sheet 2": {"said": 'sheet "round1" was read'},
    "one-subject.csv": {"fleiss_kappa": None},
    "one-repeat.csv": {"said": "rows 6 and 20"},
    "short-rows.csv": TWELVE,
    "annotations.jsonl": TWELVE | {"levels": ["reject", "accept"]},
    "underscore-columns.csv": TWELVE,
    "scores-0-to-100.csv --bins 5": {"raters": 3, "said": "5 bins"},
    "scores-0-to-100.csv": {"icc": 0.919, "said": "as measurements"},
    "sheet-per-rater.xlsx": TWELVE,
    "counts-per-level.csv": {"percent_agreement": 0.968, "fleiss_kappa": 0.266},
    "stray_format.xlsx": {"subjects": 1300, "raters": 4},
    "r_character_matrix.rds": {"subjects": 60, "levels": ["no", "yes"]},
    "r_workspace_function.RData": {"subjects": 60, "raters": 4},
}
REFUSED = {
    "reader-by-finding.csv": 'bleed, fracture, shift.*--rater-columns "[*]:bleed"',
    "two-header-rows.csv": "3 questions",
    "r_factor_percent.rds": "order.*not known.*--levels",
    "order_no_dictionary.parquet": "order.*not known.*--levels",
    "formula_xlsxwriter.xlsx --ignore score_D": "cell E2: a formula was saved without its result",
    "formula_xlwt.xls": "cell E3: a formula was saved without its result",
    "merged_unanimous.xlsx": "merged across columns",
    "error_rater.xlsx": 'row 4, column "rater": "#N/A"',
    "off-scale-answer.csv": '--off-scale "not observable"',
    "chartsheet_first.xlsx --sheet 1": "is a chart",
}


@pytest.mark.parametrize("command", READ)
def test_a_file_is_read_rightly(describe, command):
    result = describe(command)
    assert "error" not in result
    for key, expected in READ[command].items():
        if key == "said":
            assert re.search(expected, result[key])
        else:
            assert result[key] == (
                pytest.approx(expected, abs=5e-4) if isinstance(expected, float) else expected
            )


@pytest.mark.parametrize("command", REFUSED)
def test_a_file_is_refused_with_the_cause(describe, command):
    assert re.search(REFUSED[command], describe(command)["error"], re.DOTALL)


def test_one_subject_is_said_to_be_too_few(cli):
    assert "one subject is too few" in cli("describe", CASES / "one-subject.csv").out


def test_long_ids_from_r_keep_their_digits():
    assert all(
        re.fullmatch(r"9\d{12}", id)
        for id in rl.read_ratings(CASES / "r_integer64_ids.rds").subjects
    )


def test_an_answer_off_the_scale_counts_only_where_order_does_not():
    off, label, gap = (
        rl.classical_agreement(rl.read_ratings(CASES / "off-scale-answer.csv", **how))["estimate"]
        for how in (
            {"off_scale": "not observable"},
            {"unordered": True},
            {"missing": "not observable"},
        )
    )
    assert off[label.index].tolist() == pytest.approx(label.tolist())
    assert off.drop(label.index).tolist() == pytest.approx(gap.drop(label.index).tolist())
    assert off["fleiss_kappa"] != pytest.approx(gap["fleiss_kappa"])


@pytest.mark.parametrize(
    ("doses", "expected"),
    [
        (["600", "950", "1,200", "12,000"], [600, 950, 1200, 12000]),
        (["6", "1.200.000", "1.200", "95"], [6, 1200000, 1200, 95]),
        (["0,6", "0,95", "1,200", "12"], [0.6, 0.95, 1.2, 12]),
        (["600", "950", "1.200", "12.000"], None),
        (["6", "1,950", "1,200", "12,000"], None),
    ],
)
def test_marks_between_thousands_are_read_or_doubted(doses, expected):
    table = pd.DataFrame({"item": range(4), "A": [0, 1, 1, 0], "B": [0, 1, 0, 0], "dose": doses})
    ratings = rl.read_ratings(table, ignore="dose")
    assert ("thousands-mark" in [notice.code for notice in ratings.warnings]) == (expected is None)
    if expected:
        assert find_variable(ratings, "dose", None).read(ratings)[::2].tolist() == expected


@pytest.mark.parametrize("name", ["counts-per-level.csv", "scores-0-to-100.csv"])
def test_no_model_takes_counts_or_scores(cli, name):
    done = cli("roc", CASES / name)
    assert done.status == 2 and re.search("who gave which|--bins", done.err)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_small_files_that_would_fill_the_memory_are_refused(tmp_path):
    import gzip

    import pyarrow as pa
    from pyarrow import parquet

    (tmp_path / "big_wide.csv").write_text("\n".join(",".join([c] * 400_000) for c in "a01"))
    (tmp_path / "big_spaces.gz").write_bytes(gzip.compress(b"1 " * 45_000_000, 1))
    (tmp_path / "big_json.gz").write_bytes(gzip.compress(b"[" + b"{}," * 30_000_000 + b"{}]", 1))
    keys = "\n".join(json.dumps({f"key {i}": 1}) for i in range(50_000))
    (tmp_path / "big_keys.jsonl").write_text(keys)
    lists = pa.ListArray.from_arrays([0, 30_000_000], pa.nulls(30_000_000, pa.int8()))
    parquet.write_table(pa.table({"A": lists, "B": [1]}), tmp_path / "big_list.parquet")
    program = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 * 2**30,) * 2)
import raterlens as rl
for path in sys.argv[1:]:
    try:
        rl.read_ratings(path)
    except rl.InputError as error:
        print(error)
"""
    files = [*CASES.glob("big_*"), *tmp_path.glob("big_*")]
    done = subprocess.run([sys.executable, "-c", program, *files], capture_output=True, text=True)
    assert ["the limit" in line for line in done.stdout.splitlines()] == [True] * 8, done


def test_exports_stay_text_for_any_separator_and_read_back(tmp_path):
    original = rl.read_ratings(CASES / "labels_formula.csv").to_long()
    awkward = {"C": "Zoë\n=1+1", "D": "'=a;\t@b"}
    ratings = rl.read_ratings(original.replace({"rater": awkward}))
    rl.write_tables(ratings.to_long(), tmp_path / "out.csv")
    content = (tmp_path / "out.csv").read_bytes()
    assert content.startswith(b"\xef\xbb\xbf")  # by which Excel knows UTF-8
    pieces = re.split(r"[;\t\r\n]", content.decode("utf-8-sig"))
    assert not any(piece.lstrip('"').startswith(("=", "+", "@")) for piece in pieces)
    assert rl.read_ratings(io.BytesIO(content)) == ratings


@pytest.mark.slow
@pytest.mark.parametrize("order", [sorted, lambda labels: sorted(labels, key=lambda x: x[::-1])])
def test_cats_and_cows_keep_their_names_in_any_order(cli, tmp_path, order):
    truth = pd.read_csv(CASES / "unordered-labels-truth.csv")["truth"]
    flags = "--levels", ",".join(order(truth.unique())), "--scores", tmp_path / "a.csv"
    crowd = "--subject-effect", "none", "--rater-effect", "free"
    for command, more in (("labels", ()), ("staging", crowd)):
        assert (
            cli(command, CASES / "unordered-labels.csv", *flags, *more, "--method", "map").status
            == 0
        )
        assert (pd.read_csv(tmp_path / "a.csv")["class"] == truth).mean() >= 0.92


@pytest.mark.slow
def test_every_output_of_staging_shows_the_level_of_a_class(cli):
    flags = "--subject-effect", "none", "--rater-effect", "none", "--method", "map", "--starts", 2
    command = "staging", CASES / "scale-minus2-to-2.csv", *flags
    assert '0 (level "-2")' in cli(*command).out
    assert json.loads(cli(*command, "--json").out)["class_levels"][0] == {
        "class": "0",
        "level": "-2",
    }


def test_one_message_names_every_column_that_is_no_rater():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.integers(2, size=(80, 3)), columns=list("ABC"))
    table.insert(0, "id", [f"s{i}" for i in range(80)])
    table = table.assign(age=rng.integers(20, 50, 80), weight=rng.integers(60, 99, 80))
    table["farm"] = ["x", "y"] * 40
    with pytest.raises(rl.InputError) as refusal:
        rl.read_ratings(table, population="farm")
    assert str(refusal.value).count("\n") == 0
    assert "population=" not in str(refusal.value)
    assert re.search(r"""give ignore=\[.age., .weight.\]""", str(refusal.value))
    assert rl.read_ratings(table, population="farm", ignore=["age", "weight"]).raters == (*"ABC",)
