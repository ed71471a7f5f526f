import sys
from pathlib import Path
from types import SimpleNamespace

import matplotlib
import pytest
from hypothesis import settings
from written_studies import TONGUES, read, study

from raterlens.cli.app import main

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Tests that fit nothing go first, so one worker runs them while the other compiles."""
    here = Path(__file__).parent
    items.sort(key=lambda item: item.path.parent not in (here / "data", here / "common", here))


@pytest.fixture
def any_raters(monkeypatch):
    """For designs that give every subject raters of its own."""
    monkeypatch.setattr("raterlens.data.limits.MOST_RATERS", 10**6)


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run the command in this process."""

    def run(*arguments):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["raterlens", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code, out=out, err=err)

    return run


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing them is most of the time that a small report takes."""
    monkeypatch.setattr("raterlens.report.render.html.svg_maker", lambda: lambda picture: "")


@pytest.fixture
def hasty(monkeypatch, no_pictures):
    """Every fit, check and study does the least work, for tests of what runs and what it prints."""
    from raterlens.common import workers
    from raterlens.diagnostics.checks import predictive
    from raterlens.inference import marginal, modes, sampling, search
    from raterlens.studies import asymptotic, planning, running
    from raterlens.studies.papers import exhibit as effort

    sample, run, sizes = sampling.sample, running.run, planning._values

    def two_replicates(recipe, replicates, *arguments):
        return run(recipe, 2, *arguments)

    for module, name, value in (
        (sampling, "sample", lambda density, chains, draws, *rest: sample(density, 2, 50, *rest)),
        (sampling, "_TUNE", 30),
        (sampling, "_MOST_WORK", 1),
        (sampling, "_PILOT", sampling.Settings(2, 10, 0.8)),
        (modes, "_MOST_STARTS", 2),
        (search, "_STARTS_WITH_EFFECTS", 2),
        (marginal, "MOST_SIZE", 1024),
        (asymptotic, "_STARTS", 2),
        (predictive, "_MOST_REPLICATES", 40),
        (running, "run", two_replicates),
        (planning, "run", two_replicates),
        (effort, "run", two_replicates),
        (planning, "_values", lambda *given: sizes(*given)[:1]),
        (workers, "cores", lambda: 1),
    ):
        monkeypatch.setattr(module, name, value)


@pytest.fixture(params=TONGUES)
def own(request):
    """A simulated study with the names of one language."""
    words = TONGUES[request.param]
    table = study(words["raters"], words["size"], words["pair"])
    return type("Own", (), words | {"table": table, "ratings": read(table)})
