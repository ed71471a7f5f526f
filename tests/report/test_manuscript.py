"""Tables for Word and LaTeX hold the reported figures, and users' names as text."""

import re
import shutil
import subprocess
from pathlib import Path

import docx
import pandas as pd
import pytest
from shared_studies import small_fit

import raterlens as rl

NAMES = ["50% & A_1", "=1+1", "Müller", r"[\input{x}]"]
FRAME = pd.DataFrame({"estimate": 0.5, "sd": 0.1, "lower": 0.25, "upper": 0.75, "n": 3}, NAMES)


def cells(path):
    return [[[c.text for c in row.cells] for row in t.rows] for t in docx.Document(path).tables]


def test_an_estimate_and_its_interval_share_a_cell(tmp_path):
    rl.write_tables({"AUC": FRAME}, tmp_path / "a.docx")
    ((_, *rows),) = cells(tmp_path / "a.docx")
    assert rows == [[name, "0.500 (0.250 to 0.750)", "3"] for name in NAMES]


def test_latex_escapes_every_name(tmp_path):
    rl.write_tables({"AUC": FRAME}, tmp_path / "a.tex")
    text = (tmp_path / "a.tex").read_text()
    rows = [line for line in text.splitlines() if "0.500 (0.250 to 0.750)" in line]
    assert [len(re.findall(r"(?<!\\)[&%_]", row)) for row in rows] == [2] * 4
    assert r"\input" not in text


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_compiles_alone_and_by_input(tmp_path):
    rl.write_tables({"AUC": pd.concat([FRAME] * 30)}, tmp_path / "a.tex")
    (tmp_path / "b.tex").write_text(
        r"\documentclass{article}\begin{document}\input{a}\end{document}"
    )
    for name in "ab":
        command = ["pdflatex", "-halt-on-error", name]
        assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


@pytest.mark.slow
def test_a_fit_a_comparison_and_checks_export(tmp_path):
    fit, path = small_fit("roc", "nuts"), tmp_path / "a.docx"
    rl.write_tables(fit, path)
    auc = fit.summary("auc").iloc[0]
    assert "{estimate:.3f} ({lower:.3f} to {upper:.3f})".format(**auc) in cells(path)[0][1]
    rl.write_tables(comparison := rl.compare([fit]), path)
    assert f"{comparison.table['elpd_loo'].item():,.1f}" in cells(path)[0][1]
    rl.write_tables(checks := rl.check(fit, replicates=40), path)
    assert len(cells(path)) == len(checks)


@pytest.mark.slow
def test_a_report_exports_its_methods_with_its_tables(tmp_path, no_pictures):
    rl.write_report(small_fit("roc", "nuts"), tmp_path / "a.html", export=tmp_path / "a.docx")
    text = " ".join(part.text for part in docx.Document(tmp_path / "a.docx").paragraphs)
    assert "We analysed" in text and "Table 1." in text


def test_an_unknown_ending_is_refused(tmp_path):
    with pytest.raises(rl.InputError, match=r"\.docx, \.tex"):
        rl.write_tables(FRAME, tmp_path / "a.doc")


@pytest.mark.slow
def test_scores_of_labels_have_the_votes_and_the_doubtful_items(cli, tmp_path):
    source = Path(__file__).parents[1] / "cases/unordered-labels.csv"
    done = cli("labels", source, "--method", "map", "--scores", tmp_path / "a.csv")
    scores = pd.read_csv(tmp_path / "a.csv")
    counts = scores["votes"].str.extractall(r" (\d+)")[0].astype(int)
    assert counts.sum() == len(rl.read_ratings(source, unordered=True))
    assert f"majority: {scores['another_look'].sum()} subject" in " ".join(done.out.split())


@pytest.mark.parametrize("name", ["a.docx", "a.tex"])
def test_an_export_is_replaced_but_the_users_paper_is_not(tmp_path, name):
    for _ in range(2):
        rl.write_tables(FRAME, path := tmp_path / name)
    docx.Document(path).save(path) if name == "a.docx" else path.write_text("My paper")
    with pytest.raises(rl.InputError, match="may be your own work"):
        rl.write_tables(FRAME, path)
