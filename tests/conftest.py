import sys
from types import SimpleNamespace

import matplotlib
import pytest
from hypothesis import settings

from raterlens.cli.app import main

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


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
