"""Time each pair side by side on an idle machine. A run of every part rewrites the manual."""

import argparse
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import raterlens as rl
from benchmarks import likelihood, sampling, size
from benchmarks.timing import Row


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help="by default, all")
    parser.add_argument("--crowd", type=Path, help="the AdultContent2 labels, as a long CSV file")
    parser.add_argument("--crowd-python", default=sys.executable, help="one that has crowd-kit")
    given = parser.parse_args()
    parts: dict[str, Callable[[Path], Iterator[Row]]] = {
        "stan": sampling.beside_stan,
        "pymc": sampling.beside_pymc,
        "lme4": likelihood.beside_lme4,
        "clmm": likelihood.beside_clmm,
        "bootstrap": likelihood.bootstrap,
        "mcem": likelihood.monte_carlo_em,
        "crowd": partial(size.crowd, given.crowd, given.crowd_python),
        "million": size.million,
        "start-up": size.start_up,
    }
    warnings.simplefilter("ignore", rl.RaterlensWarning)
    for name in given.parts or parts:
        with tempfile.TemporaryDirectory() as folder:
            for row in parts[name](Path(folder)):
                print(row, row.figure, row.reached, flush=True)


main()
