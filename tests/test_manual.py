"""The examples of the README and the manual run, on small simulated files of the names they use."""

import re
import runpy
import shlex
from functools import cache, partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from shared_studies import public, wide

import raterlens as rl
from validation.simulated import markers, systems

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"(<!-- not run -->\n)?```(python|sh|console|toml)\n(.*?)```", re.DOTALL)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
    if BLOCK.search(page.read_text())
]


def simulated(levels, raters="ABCDE"):
    cutpoints = np.linspace(-0.6, 0.6, len(levels) - 1) + np.array([[1], [-1]])
    parameters = {"prevalence": 0.4, "cutpoints": cutpoints, "subject_scale": 0.5}
    model = rl.RocModel(raters="common")
    return model.simulate(parameters, subjects=40, raters=list(raters), levels=levels, seed=0)


@cache
def tables():
    graded, binary = wide(simulated([1, 2, 3])), wide(simulated(["neg", "pos"]))
    readings = simulated([0, 1], "ABCDEFGH").to_long()
    reader = pd.factorize(readings["rater"])[0]
    return {
        **dict.fromkeys(("slides.csv", "study.csv", "new.csv"), graded),
        "ratings.xlsx": wide(simulated(["none", "mild", "severe"])),
        "verified.csv": graded.assign(biopsy=binary["A"].where(np.arange(40) % 2 == 0)),
        "judged.csv": pd.DataFrame(
            {
                "system": ["old", "new"] * 20,
                "judge": graded["A"],
                "human": binary["A"].where(np.arange(40) < 24),
            }
        ).rename_axis("id"),
        "markers.csv": markers(60, [0.9, 0.85, 0.8], np.random.default_rng(0))
        .set_axis(["sample", "IgG", "IgM", "Ct", "PCR"], axis=1)
        .assign(Ct=lambda table: 1000 / table["Ct"], IgG=lambda table: table["IgG"].round(2))
        .set_index("sample"),
        "answers.csv": systems([0.5, 0.7], np.random.default_rng(0), 40, 20).set_index("item"),
        "devices.csv": pd.read_csv(ROOT / "tests/cases/two-devices.csv", index_col=0),
        "herds.csv": binary.assign(herd=["north", "south"] * 20),
        "counts.csv": pd.DataFrame(
            {
                "PCR": [1, 1, 0, 0],
                "ELISA": [1, 0, 1, 0],
                "north": [30, 9, 4, 57],
                "south": [8, 4, 3, 85],
            }
        ).set_index("PCR"),
        "tests.csv": graded.assign(PCR=binary["A"]),
        "assays.csv": binary[["A", "B"]].set_axis(["stool", "serology"], axis=1),
        "calls.csv": wide(simulated([0, 1], ["E1", "E2", "E3", "E4", "A", "B", "C"])),
        "readings.csv": pd.concat([graded.assign(modality=k) for k in ("film", "digital")]),
        "labels.csv": wide(simulated(list("GPRX"))),
        "mammograms.csv": readings.assign(
            years=3 * reader + 4, fellowship=np.where(reader % 2, "Yes", "No")
        ).set_index("subject"),
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    PAGES,
    ids=lambda page: page.name,
)
def test_examples(page, cli, hasty, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plain = {"nuts_sampler": "pymc", "compile_kwargs": {"mode": "FAST_COMPILE"}}
    monkeypatch.setattr(pm, "sample", partial(pm.sample, 10, tune=2, chains=1, **plain))
    for name, table in tables().items():
        (table.to_excel if name.endswith(".xlsx") else table.to_csv)(name)
    fit = rl.fit(rl.RocModel(), ratings := simulated([1, 2, 3]))
    fit.save("pilot.nc")
    names = {"rl": rl, "ratings": ratings, "fit": fit}

    blocks = [block[1:] for block in BLOCK.findall(page.read_text()) if not block[0]]
    assert blocks
    if any('"holmquist"' in text for _, text in blocks):
        public("holmquist")
    for language, text in blocks:
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "toml":  # its first line is a comment that names it
            Path(text.split()[1]).write_text(text)
        else:
            pattern = r"^\$ (.*)" if language == "console" else r"^(.+)"
            for line in re.findall(pattern, text, re.MULTILINE):
                program, *arguments = shlex.split(line, comments=True)
                result = cli(*arguments)
                assert (Path(program).name, result.status) == ("raterlens", 0), result.err
    plt.close("all")


def test_the_table_of_warnings_is_that_of_the_catalogue():
    """`python scripts/warning_table.py` brings it up to date."""
    made = runpy.run_path(str(ROOT / "scripts/warning_table.py"))["table"]()
    assert "| `high-rhat` | no answer |" in made
    assert (ROOT / "docs/warnings.md").read_text().endswith(made)


def test_the_citation_has_this_version():
    assert f"\nversion: {rl.__version__}\n" in (ROOT / "CITATION.cff").read_text()
