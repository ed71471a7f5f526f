import pytest
from shared_studies import three_levels, wide

import raterlens as rl
from raterlens.common import parsing
from raterlens.report.views.agreement import two_raters


@pytest.fixture
def study(tmp_path):
    """Five raters, beside a covariate whose values could pass for ratings."""
    table = wide(three_levels()).astype(str)
    levels = {level: k for k, level in enumerate(three_levels().levels, 1)}
    table = table.map(levels.get).assign(quality=[1, 2, 3] * 100)
    table.to_csv(tmp_path / "study.csv")
    return tmp_path / "study.csv"


@pytest.mark.parametrize(
    "command",
    [
        "agreement --covariates quality",
        "agreement --rater-slopes quality",
        "staging --covariates quality",
        "report --covariates quality",
    ],
)
def test_a_covariate_in_a_wide_file_is_no_rater(cli, study, command, monkeypatch, tmp_path):
    def stop_after_reading(*arguments, **options):
        ratings = read(*arguments, **options)
        raise rl.InputError(f"{len(ratings.raters)} raters, with {ratings.covariates}")

    read = rl.read_ratings
    monkeypatch.setattr(rl, "read_ratings", stop_after_reading)
    monkeypatch.chdir(tmp_path)
    name, *flags = command.split()
    assert "5 raters, with ('quality',)" in cli(name, study, *flags).err


@pytest.mark.parametrize("command", ["agreement", "staging"])
@pytest.mark.parametrize("flag", ["--at", "--baselines"])
def test_a_name_given_twice_is_refused(cli, study, command, flag):
    done = cli(command, study, "--covariates", "quality", flag, "quality=1,quality=2")
    assert done.status
    assert '"quality" twice' in " ".join(done.err.split())


def test_assignments_are_split_at_commas():
    assert parsing.assignments('a = 1, "b=x, y",', "--at") == {"a": "1", "b": "x, y"}
    assert two_raters("a=1 vs a=9") == ({"a": "1"}, {"a": "9"})
    with pytest.raises(rl.InputError, match='"A" twice'):
        parsing.assignments("A=sex,A=age", "--accuracy-by")
