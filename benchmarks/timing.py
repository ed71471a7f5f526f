"""Time whole commands and calls, and record what came of a comparison."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any

CONTENDERS = Path(__file__).with_name("contenders")
RATERLENS = Path(sys.executable).with_name("raterlens")
RUNS = 3


class Skipped(Exception):
    """A peer or a file is missing."""


@dataclass(frozen=True)
class Row:
    """`ours` and `theirs` are in the same `unit`. Alone, `aim` is in it too, and else a ratio."""

    work: str
    ours: float
    aim: float | None
    unit: str = "s"
    peer: str = ""
    theirs: float | None = None
    answer: str = ""
    agrees: bool = True
    more_is_better: bool = False

    @property
    def figure(self) -> float:
        return self.ours / (self.theirs or 1)

    @property
    def reached(self) -> bool:
        if self.aim is None:
            return True
        return self.figure >= self.aim if self.more_is_better else self.figure <= self.aim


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
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start = perf_counter()
        process = subprocess.Popen(
            [*map(str, command)], env=os.environ | flags, stdout=output, stderr=errors
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = perf_counter() - start, status
        output.seek(0)
        errors.seek(0)
        if status:
            raise RuntimeError(f"{command} failed:\n{errors.read()}")
        unit = 1 if sys.platform == "darwin" else 1024
        return Run(seconds, usage.ru_maxrss * unit / 1e9, output.read())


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


def require_r(package: str) -> None:
    for name in (package, "jsonlite"):
        command = ["Rscript", "-e", f"loadNamespace('{name}')"]
        if not shutil.which("Rscript") or subprocess.run(command, capture_output=True).returncode:
            raise Skipped(f"R's {name} is not installed")
