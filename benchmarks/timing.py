"""Time whole commands and calls, and record what came of a comparison."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any

import raterlens as rl

CONTENDERS = Path(__file__).with_name("contenders")
RATERLENS = Path(sys.executable).with_name("raterlens")
RUNS = 3


class Skipped(Exception):
    """A peer or a file is missing."""


@dataclass(frozen=True)
class Row:
    """`ours` and `theirs` are in the same `unit`."""

    work: str
    ours: float
    unit: str = "s"
    peer: str = ""
    theirs: float | None = None
    answer: str = ""
    agrees: bool = True
    more_is_better: bool = False

    @property
    def figure(self) -> float:
        return self.ours / (self.theirs or 1)


@dataclass(frozen=True)
class Run:
    seconds: float
    gigabytes: float
    output: str

    def json(self) -> Any:
        return json.loads(self.output.splitlines()[-1])


def run(*command: object, cache: Path | None = None) -> Run:
    """A fresh process. `cache` is where PyTensor, and so raterlens, keeps compiled code."""
    flags = {"PYTENSOR_FLAGS": f"base_compiledir={cache}"} if cache else {}
    watched = [sys.executable, str(Path(__file__).with_name("watch.py")), *map(str, command)]
    process = subprocess.run(watched, env=os.environ | flags, capture_output=True, text=True)
    if process.returncode:
        raise RuntimeError(f"{command} failed:\n{process.stderr}")
    seconds, peak = map(float, process.stderr.split()[-2:])
    return Run(seconds, peak / 1e9, process.stdout)


def aucs_of(document: Any, name: str = "auc") -> list[float]:
    return [row["estimate"] for row in document["estimates"] if row["quantity"] == name]


def middle(runs: list[Run]) -> Run:
    return sorted(runs, key=lambda one: one.seconds)[len(runs) // 2]


def repeated(*command: object) -> Run:
    return middle([run(*command) for _ in range(RUNS)])


def timed[T](call: Callable[[int], T], runs: int = RUNS) -> tuple[float, T]:
    """The median seconds of a call that takes a seed, and its last result."""
    seconds = []
    for seed in range(runs):
        start, result = perf_counter(), call(seed)
        seconds.append(perf_counter() - start)
    return median(seconds), result


def warm_up() -> None:
    """Import and compile all that a fit needs."""
    rl.fit(rl.AgreementModel(), rl.datasets.load("simulated-slides"), draws=10, progress=False)


def require_r(package: str) -> None:
    for name in (package, "jsonlite"):
        command = ["Rscript", "-e", f"loadNamespace('{name}')"]
        if not shutil.which("Rscript") or subprocess.run(command, capture_output=True).returncode:
            raise Skipped(f"R's {name} is not installed")
