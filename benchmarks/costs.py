"""What each method costs as a study grows, and how well that is foretold."""

import sys
from itertools import product
from textwrap import fill
from typing import Any

import raterlens as rl
from benchmarks import studies
from benchmarks.timing import timed, warm_up
from raterlens.inference.density import Density
from raterlens.inference.fitting import make_request
from raterlens.inference.forecast import expected_seconds
from raterlens.models.core.model import bind
from validation import manual

_SUBJECTS = (100, 1_000, 10_000, 100_000)
_MODELS: dict[str, Any] = {
    "ROC": rl.RocModel(),
    "agreement": rl.AgreementModel(),
    "staging, 2 classes": rl.StagingModel(classes=2),
}
_METHODS: dict[str, dict[str, Any]] = {
    "`ml`": {"method": "ml"},
    "`mcem`": {"method": "mcem"},
    "`ml`, 200 refits": {"method": "ml", "bootstrap": 200},
    "`nuts`": {"method": "nuts"},
}
_LONGEST, _SHORTEST_JUDGED = 40, 5  # seconds


def table() -> str:
    warm_up()
    rows, ratios = [["model", "subjects", *_METHODS]], []
    for (name, model), subjects in product(_MODELS.items(), _SUBJECTS):
        print(f"Timing {name} on {subjects:,} subjects ...", file=sys.stderr)
        ratings, row = studies.slides(subjects), [name, f"{subjects:,}"]
        density = Density(bind(model, ratings), with_prior=True)
        for options in _METHODS.values():
            if (guess := expected_seconds(density, make_request(**options))) > _LONGEST:
                row.append("")
                continue
            seconds = _seconds(model, ratings, options)
            ratios += [seconds / guess] * (seconds > _SHORTEST_JUDGED)
            row.append(f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s")
        rows += [row] if any(row[2:]) else []
    note = (
        f"An empty cell was forecast to take over {_LONGEST} s, and was not run. The {len(ratios)} "
        f"fits that ran for over {_SHORTEST_JUDGED} s took from {min(ratios):.1f} to "
        f"{max(ratios):.1f} times their forecast."
    )
    return f"{manual.table(rows)}\n\n{fill(note, 100)}"


def _seconds(model: Any, ratings: rl.Ratings, options: dict[str, Any]) -> float:
    return timed(lambda _: rl.fit(model, ratings, **options, progress=False), runs=1)[0]
