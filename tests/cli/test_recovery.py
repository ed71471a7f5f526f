"""A full disk, a damaged cache and odd settings: each recovers, or says what to do."""

import os
import subprocess
import sys
from pathlib import Path

import filelock
import matplotlib
import pytensor
import pytest

import raterlens as rl
from raterlens.backend import cache
from raterlens.common.workers import cores

STUDY = Path(__file__).parents[1] / "cases/ground-truth-column.csv"
QUICK = "roc", STUDY, "--dependence", "independent", "--method", "ml", "--starts", 2


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "NUMBA_CACHE_PATH", tmp_path)
    monkeypatch.setattr(cache, "_PATIENCE", (0.01, 0.02))
    monkeypatch.setattr(cache, "_lock", cache._lock.__wrapped__)
    return tmp_path


def test_a_held_lock_is_not_needed_to_load_and_is_passed_by_in_the_end(own_cache, capsys):
    (own_cache / "warm.nbc").touch()
    warm, cold = (
        filelock.FileLock(own_cache / f"raterlens.{name}.lock") for name in ("warm", "cold")
    )
    with warm, cold:
        assert cache.compile_cached("warm", lambda: 1) == 1 and not capsys.readouterr().err
        assert cache.compile_cached("cold", lambda: 2) == 2 and "Waiting" in capsys.readouterr().err


def test_a_damaged_file_in_the_cache_is_made_again(own_cache, capsys):
    import pickle

    (file := own_cache / "own.nbc").touch()
    assert cache.compile_cached("own", lambda: pickle.loads(b"") if file.exists() else 3) == 3
    assert "damaged" in capsys.readouterr().err


@pytest.mark.slow
def test_single_precision_and_latex_are_set_aside(cli, tmp_path):
    expected = cli(*QUICK).out
    with (
        pytensor.config.change_flags(floatX="float32"),
        matplotlib.rc_context({"text.usetex": True}),
    ):
        assert cli(*QUICK, "--plot", tmp_path / "a.png").out == expected
        rl.plot_ratings(rl.read_ratings(STUDY)).savefig(tmp_path / "b.png")


def test_the_number_of_workers_heeds_a_quota(monkeypatch):
    monkeypatch.setattr("joblib.externals.loky.backend.context._cpu_count_cgroup", lambda _: 1)
    assert cores() == 1


@pytest.mark.slow
def test_the_shortest_chains_still_give_a_report(cli, tmp_path, no_pictures):
    done = cli(
        "report",
        STUDY,
        "--draws",
        10,
        "--chains",
        2,
        "--models",
        "accuracy,agreement",
        "-o",
        tmp_path / "a.html",
    )
    assert done.status == 0 and "There is no" in done.out and "NOT CONVERGED" in done.out


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="it stands for a full disk")
def test_a_save_that_fails_gives_a_message():
    program = "from raterlens.cli.app import main; main()"
    command = [sys.executable, "-c", program, *map(str, QUICK), "--save", "/dev/full"]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ)
    assert done.returncode == 2 and "No space left" in done.stderr
