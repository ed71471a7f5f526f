"""Long fits are foretold and can be stopped, and compiled code finds a home."""

import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from shared_studies import three_levels

import raterlens as rl
from raterlens.cli.app import _ensure_writable_cache
from raterlens.common import workers
from raterlens.inference import forecast
from raterlens.inference.density import Density
from raterlens.inference.fitting import make_request
from raterlens.inference.modes import maximise
from raterlens.models.core.model import bind

SLIDES = Path(rl.__file__).parent / "data/bundled/simulated-slides.csv"


def start(*arguments, **options):
    return subprocess.Popen(
        [sys.executable, "-c", "from raterlens.cli.app import main; main()", *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


@pytest.mark.slow
def test_two_processes_share_an_empty_cache_and_leave_the_installation_alone(tmp_path):
    package = tmp_path / "installed/raterlens"
    shutil.copytree(SLIDES.parents[2], package, ignore=shutil.ignore_patterns("__pycache__"))
    before = set(package.rglob("*"))
    flags = {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path}/cache", "PYTHONDONTWRITEBYTECODE": "1"}
    command = "roc", SLIDES, "--draws", "50", "--chains", "2", "--starts", "2", "--json"
    pair = [start(*command, cwd=package.parent, env=os.environ | flags) for _ in range(2)]
    outputs = [process.communicate() for process in (*pair, start(*command))]
    assert [process.returncode for process in pair] == [0, 0], outputs
    assert set(package.rglob("*")) == before
    # Whoever compiled it, the code gives the same draws as that of another cache.
    assert outputs[0][0] == outputs[1][0] == outputs[2][0] != ""


def test_a_cache_that_cannot_be_written_is_replaced(tmp_path, monkeypatch, capsys):
    (tmp_path / "file").touch()
    monkeypatch.setenv("PYTENSOR_FLAGS", usable := f"base_compiledir={tmp_path}/cache")
    _ensure_writable_cache()
    assert (os.environ["PYTENSOR_FLAGS"], capsys.readouterr().err) == (usable, "")

    monkeypatch.setenv("PYTENSOR_FLAGS", f"base_compiledir={tmp_path}/file/cache")
    _ensure_writable_cache()
    assert Path(os.environ["PYTENSOR_FLAGS"].rpartition("=")[2]).is_dir()
    assert f"Cannot write to {tmp_path}/file/cache" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "stage"),
    [
        ("--draws 100000 --chains 8", "Sampling"),
        ("--method ml --bootstrap 500000", "Bootstrapping"),
    ],
)
def test_a_long_fit_says_so_and_ctrl_c_stops_it(flags, stage, tmp_path):
    def listen():  # a shell leaves a background job deaf to the signal
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    process = start("roc", SLIDES, *flags.split(), "--save", tmp_path / "f.nc", preexec_fn=listen)
    said = ""
    try:
        while stage not in said and (line := process.stderr.readline()):
            said += line
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=120)
    finally:
        process.kill()
    assert "This fit may take about" in said
    assert "For a first look, --method" in said
    assert (process.returncode, out, list(tmp_path.iterdir())) == (130, "", [])
    assert "Traceback" not in err


def test_a_short_fit_says_nothing_of_its_length():
    density = Density(bind(rl.RocModel(), three_levels()), with_prior=False)
    assert forecast.long_wait(density, make_request("ml", starts=1)) is None


@pytest.mark.parametrize(
    ("seconds", "words"),
    [(12.4, "12 seconds"), (65, "1 minute"), (2790, "46 minutes"), (4e5, "110 hours")],
)
def test_durations_are_rounded(seconds, words):
    assert forecast.duration(seconds) == words


def test_a_maximisation_that_was_stopped_gives_no_answer_and_later_ones_are_unharmed():
    density = Density(bind(rl.RocModel(), three_levels()), with_prior=False)
    point, begun, ends = np.zeros(density.bound.space.size), threading.Event(), []
    expected = maximise(density, point).point

    def work(number):
        if number:
            begun.set()
            while True:
                ends.append(maximise(density, point).point)
        begun.wait(5)

    results = workers.on_threads(work, [0, 1])
    next(results)
    results.close()
    assert all((end == expected).all() for end in [*ends, maximise(density, point).point])


@pytest.mark.slow
def test_a_process_forked_after_import_can_fit():
    script = """
import multiprocessing, warnings
import raterlens as rl
warnings.simplefilter("error", RuntimeWarning)
model, ratings = rl.RocModel(dependence="independent"), rl.datasets.load("simulated-slides")
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply(rl.fit, (model, ratings, "map"), {"starts": 1}).method)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "map\n", done.stderr
