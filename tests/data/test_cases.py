"""Made-up files in the shapes that users of other tools bring, each with its right answer."""

import io
import json
import re
import shlex
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from shared_studies import hints_in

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


KAPPA, NO_RATER = "fleiss_kappa", ("--ignore", "--truth", "--population")
TWENTY = {"subjects": 20, "raters": 3, KAPPA: 0.572}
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
    "ls_per_item.json": {"subjects": 90, "raters": 3, KAPPA: 0.609},
    "ls_ground_truth.json": {"raters": 3, KAPPA: 0.562, "said": "truth of 12 subjects"},
    "ls_flat_multi.csv --unordered": {"levels": ["A", "A & B", "B"], KAPPA: 1.0},
    "ls_taxonomy_order.json --unordered": TWENTY,
    "ls_flat_two_questions.csv --rating sentiment": {KAPPA: 0.611},
    "ls_min_multi.json --unordered": TWENTY | {"ratings": 60},
    "ls_flat_data_subject.csv": {"subjects": 20, KAPPA: 0.461},
    "ls_flat_unannotated.csv": {"subjects": 30, "raters": 3, KAPPA: 0.725},
    "ls_flat_history.csv": {KAPPA: 0.461},
    "prodigy_none_apply.jsonl --unordered": {"ratings": 90, KAPPA: 0.230},
    "prodigy_two_spans.jsonl": {"subjects": 20, KAPPA: 0.461},
    "mturk_radio.csv": {"levels": ["Negative", "Neutral", "Positive"], KAPPA: 0.486},
    "mturk_packed_radio.csv": TWENTY,
    "crowdflower_is_golden.csv --unordered": {KAPPA: 0.461},
    "truth-as-reader-minus-1.csv": TWELVE,
    "imrmc_marker_with_text.imrmc": TWENTY,
    "imrmc_fifth.imrmc": TWENTY,
    "qualtrics-three-headers.csv": {"subjects": 8, "raters": 5, KAPPA: 0.662},
    "ratings.ods": {"subjects": 12, "raters": 3, KAPPA: 0.662},
    "parquet_list_labels.parquet --unordered": TWENTY,
    "parquet_float32.parquet --layout wide": TWENTY | {"levels": ["0.1", "0.2", "0.3"]},
    "order_integer.parquet": {KAPPA: 0.322, "said": "order .* is lost"},
    "parquet_nested.parquet": TWENTY,
    "r_table.rds": {"subjects": 20, "raters": 2, KAPPA: 0.473},
    "r_table.rds --layout crosstab": {"subjects": 20, KAPPA: 0.473},
    "r_relevel.rds --levels low,mid,high": {"icc": 0.710},
    "r_date.rds --population day": {"said": '10 "2026-03-01", 10 "2026-03-02"'},
    "r_date.rds --where day=2026-03-01": {"subjects": 10},
    "r_factor_matrix.rds": TWENTY | {"levels": ["low", "mid", "high"]},
    "r_posixlt.rds": TWENTY,
    "r_matrix_column.rds": TWENTY,
    "r_list_column.rds": TWENTY,
    "r_zstd.rds": TWENTY,
    "spss_one_labelled.sav": TWENTY,
    "spss_one_labelled.sav --rater-columns A,B,C --levels 1,2,3": TWENTY,
    "several-labels-in-a-cell.csv --unordered": {KAPPA: 0.928, "said": "one set"},
    "username-with-truth.csv": {"raters": 4, KAPPA: 0.520},
    "genotypes.csv --levels aa,Aa,AA": {KAPPA: 0.234},
    "genotypes.csv --unordered --exact-labels": {KAPPA: 0.234},
    "one-column-per-answer.csv": {"levels": ["0", "1", "2"], KAPPA: 0.737},
    "votes-per-label.csv --layout level-counts --ignore split,image --unordered": {KAPPA: 0.542},
    "suspect-cluster.csv": {KAPPA: 0.279, "said": "--cluster patient"},
    "suspect-pops.csv --population herd": {KAPPA: 0.279, "said": "3 populations"},
    "three-trials.csv": {"said": "repeated readings"},
    "three-sheets.xlsx": {"subjects": 40, "raters": 4, KAPPA: 0.191, "said": "known for 40"},
    "votes-as-a-list.json --unordered": {"subjects": 40, "ratings": 200, KAPPA: 0.531},
    "parallel-lists.json --unordered": {"subjects": 30, "raters": 3, KAPPA: 0.503},
    "file-per-annotator.zip --unordered": {"subjects": 40, "raters": 3, KAPPA: 0.720},
    "agreement-column.csv --ignore Agreement": {"raters": 2, "cohen_kappa": 0.599},
    "judge-to-item-to-score.json": {"subjects": 10, "raters": 3},
}
# For each flag that a message offers with a value, the kappas that it must lead to.
HINTS = {
    "ls_rejected.json": {"--where": [0.642], "--as-typed": [0.362]},
    "none-as-missing.csv --unordered": {"--missing": [0.828]},
    "abstain-minus-1.csv": {"--missing": [0.606], "--as-typed": [0.149]},
    "herd-size-is-no-cluster.csv --rater-columns T*": {"--cluster": [0.518]},
    "votes-per-label.csv": {"--unordered": [0.542]},
    "genotypes.csv": {"--unordered": [0.234]},
    "codes-1.1-and-1.10.csv": {"--levels": [0.234], "--as-typed": None},
    "suspect-reversed.csv": {"--rater-levels": [0.279], "--as-typed": [0.084]},
    "suspect-short.csv": {"--ignore": [0.295], "--rater-levels": [None], "--as-typed": [0.058]},
    "suspect-codes.csv": {"--levels": [0.279], "--as-typed": [0.216]},
    "suspect-mixed.csv": {"--condition": [0.279, 0.308], "--where": [0.279], "--as-typed": [0.227]},
    "suspect-code99.csv": {"--missing": [0.266], "--as-typed": [0.240]},
    "suspect-typo.csv": {"--missing": [0.279], "--as-typed": [0.277]},
    "suspect-consensus.csv": dict.fromkeys(NO_RATER, (0.279,)) | {"--as-typed": [0.363]},
    "suspect-sex.csv": dict.fromkeys(NO_RATER, (0.279,)) | {"--as-typed": [0.133]},
    "suspect-pops.csv": dict.fromkeys(NO_RATER, (0.279,)) | {"--as-typed": [0.123]},
    "suspect-mturk.csv": {"--where": [0.299], "--as-typed": [0.151]},
    "suspect-pasted.csv": {"--drop-duplicates": [0.279], "--as-typed": [0.279]},
    "agreement-column.csv": dict.fromkeys((*NO_RATER, "--as-typed")),
    "two-treatments.csv": {
        "--condition": [0.243, 0.418],
        "--where": [0.243],
        "--as-typed": [0.314],
    },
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
    "lesions-and-modalities.csv": "--subject image,lesion.*modality=CT",
    "ls_flat_two_questions.csv": "2 questions: rating, sentiment",
    "formula_openxlsx.xlsx": "cell E2: a formula was saved without its result",
    "error_population.xlsx --population site": '"#N/A" is a spreadsheet',
    "error_population.xlsx --cluster site": '"#N/A" is a spreadsheet',
    "r_ftable.rds": "ftable",
    "r_relevel.rds": "order.*not known.*--levels",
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


@pytest.mark.parametrize("command", HINTS)
def test_every_hint_works_as_printed(describe, command):
    first = describe(command)
    offered = hints_in(first.get("error") or first["said"])
    assert offered.keys() == HINTS[command].keys()
    assert ("error" in first) or "--as-typed" not in offered
    for flag, kappas in HINTS[command].items():
        rows = describe(f"{command} {offered[flag]}")["classical"]
        found = [row["estimate"] for row in rows if row["measure"] == KAPPA]
        assert found == pytest.approx(list(kappas or found), abs=5e-4), flag


def test_each_condition_has_its_own_rows(describe):
    result = describe("three-trials.csv --condition trial --pairs")
    assert {row["condition"] for row in result["classical"] + result["pairs"]} == {"1", "2", "3"}
    table = pd.read_csv(CASES / "three-trials.csv")
    alone = rl.classical_agreement(
        rl.read_ratings(table, where={"trial": 3}, levels=result["levels"])
    )
    assert result["icc"] == pytest.approx(alone.loc["icc", "estimate"])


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
    many = tmp_path / "big_folder"
    many.mkdir()
    for number in range(2001):
        (many / f"{number}.csv").write_text("item,rating\n1,1\n")
    padded = gzip.compress(b"item,rating\n1,1\n" + (b" " * 99_999 + b"\n") * 400, 1)
    with zipfile.ZipFile(tmp_path / "big_members.zip", "w") as archive:
        for number in range(50):
            archive.writestr(f"{number}.csv.gz", padded)
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "big_corners.xlsx")
    files = sorted(
        {*CASES.glob("big_*"), *tmp_path.glob("big_*")} - {CASES / "big_dictionary.parquet"}
    )
    done = subprocess.run([sys.executable, "-c", program, *files], capture_output=True, text=True)
    assert ["the limit" in line for line in done.stdout.splitlines()] == [True] * 11, done.stdout
    program += "    else: print(len(rl.read_ratings(path).subjects))"
    command = [sys.executable, "-c", program, CASES / "big_dictionary.parquet"]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "200000\n"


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


@pytest.mark.slow
def test_rjafrocs_workbook_brings_its_truth():
    fit = rl.fit(rl.AccuracyModel(), rl.read_ratings(CASES / "three-sheets.xlsx"), "map")
    assert fit.summary("auc")["estimate"].mean() == pytest.approx(0.802, abs=0.001)
