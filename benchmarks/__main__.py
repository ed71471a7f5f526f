"""Time each pair side by side on an idle machine, and write the figures into the manual."""

import argparse
import json
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import raterlens as rl
from benchmarks import backend, costs, jags, likelihood, page, release, sampling, size
from benchmarks.timing import Row, Skipped
from raterlens.common.destinations import make_folder
from validation.manual import ROOT

_KEPT = ROOT / "build/benchmarks"  # each part's latest rows, so that one can be timed again alone


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help="by default, all")
    parser.add_argument("--crowd", type=Path, help="the AdultContent2 labels, as a long CSV file")
    parser.add_argument("--crowd-python", default=sys.executable, help="one that has crowd-kit")
    given = parser.parse_args()
    parts: dict[str, Callable[[Path], Iterator[Row]]] = {
        "accuracy": sampling.accuracy_beside_stan,
        "jags": jags.beside_jags,
        "crowd": partial(size.crowd, given.crowd, given.crowd_python),
        "release": release.beside_release,
        "stages": sampling.five_stages,
        "markers": sampling.seven_markers,
        "stan": sampling.beside_stan,
        "pymc": sampling.beside_pymc,
        "lme4": likelihood.beside_lme4,
        "clmm": likelihood.beside_clmm,
        "bootstrap": likelihood.bootstrap,
        "mcem": likelihood.monte_carlo_em,
        "million": size.million,
        "start-up": size.start_up,
        "backend": backend.without_each,
    }
    if unknown := set(given.parts) - {*parts, "costs"}:
        parser.error(f"no part {', '.join(unknown)}; they are {', '.join(parts)} and costs")

    warnings.simplefilter("ignore", rl.RaterlensWarning)
    chosen, rows, skipped = given.parts or [*parts, "costs"], list[Row](), []
    for name in filter(parts.__contains__, chosen):
        print(f"Timing {name} ...", file=sys.stderr)
        try:
            with tempfile.TemporaryDirectory() as folder:
                found = list(parts[name](Path(folder)))
            rows += found
            (make_folder(_KEPT) / name).write_text(json.dumps([*map(vars, found)], default=bool))
        except Skipped as reason:
            skipped.append(f"Skipped {name}: {reason}.")
    if rows or skipped:
        print(page.comparisons(rows, skipped))
    if differing := [row.work for row in rows if not row.agrees]:
        sys.exit(f"The answers differ, so the times mean nothing: {'; '.join(differing)}")
    if parts.keys() <= set(chosen):
        page.write_comparisons(rows, skipped)
    elif rows and all((_KEPT / name).exists() for name in parts):
        kept = (row for name in parts for row in json.loads((_KEPT / name).read_text()))
        page.write_comparisons([Row(**row) for row in kept], [])
    if "costs" in chosen:
        print(block := costs.table())
        page.write_costs(block)


if __name__ == "__main__":
    main()
