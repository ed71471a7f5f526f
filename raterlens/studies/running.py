"""`run_study`: many studies simulated from a scenario, each fitted by every working model."""

import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from raterlens import __version__
from raterlens.common.destinations import check_destination
from raterlens.common.notices import (
    InputError,
    announce,
    require_choice,
    require_count,
    require_probability,
)
from raterlens.common.options import option
from raterlens.common.progress import progress_bar, tell
from raterlens.common.workers import on_workers
from raterlens.inference.fitting import make_request
from raterlens.models.core.model import Model, bind, require_model
from raterlens.results import packing
from raterlens.results.specification import distinct_names, to_specification
from raterlens.studies.replicate import Recipe, Record
from raterlens.studies.result import Study
from raterlens.studies.scenario import Scenario

type Working = Model | Sequence[Model] | Mapping[str, Model] | None
_FIT_OPTIONS = ("draws", "chains", "starts", "bootstrap", "schedule")
_NOISE_ALLOWANCE = 10.0  # 0.15 standard errors of noise in an estimate add 1% to its spread

# By method. A mean width needs far fewer draws than one published interval does.
QUICK_OPTIONS: dict[str, dict[str, Any]] = {
    "nuts": {"chains": 2, "draws": 400, "starts": 1},
    "ml": {"starts": 8},
    "map": {"starts": 8},
}
_KEY = "raterlens_study"


def run_study(
    scenario: Scenario,
    working: Working = None,
    method: str = "ml",
    *,
    replicates: int = 100,
    seed: int = 0,
    quantities: Sequence[str] | None = None,
    ci_prob: float = 0.95,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
    **options: Any,
) -> Study:
    """Find the bias, spread and coverage of estimates by simulation.

    Args:
        working: the models to fit, by name or in a list. By default, the true one.
        seed: it sets the result, whatever the workers.
        quantities: the names of those to keep. By default, each model's headline ones.
        workers: how many processes; by default, one for each core.
        scheduler: the address of a Dask cluster to use in their place.
        checkpoint: a file that keeps finished replicates. The same call goes on from it, and may
            ask for more replicates.
        options: `draws`, `chains`, `starts`, `bootstrap` or `schedule`, as for `fit`.
    """
    recipe = make_recipe(scenario, working, method, seed, quantities, ci_prob, options)
    path = None if checkpoint is None else Path(checkpoint)
    study = run(recipe, replicates, workers, scheduler, path, "Simulating" if progress else None)
    announce(study.warnings)
    return study


def make_recipe(
    scenario: Scenario,
    working: Working = None,
    method: str = "ml",
    seed: int = 0,
    quantities: Sequence[str] | None = None,
    ci_prob: float = 0.95,
    options: Mapping[str, Any] | None = None,
) -> Recipe:
    """Check the request once, so that a mistake in it does not fail every replicate."""
    if not isinstance(scenario, Scenario):
        raise InputError(f"Expected a Scenario but got {type(scenario).__name__}.")
    for name in options or {}:
        require_choice("An option", name, _FIT_OPTIONS)
    require_probability("ci_prob", ci_prob)
    request = replace(
        make_request(method, seed, **(options or {})), noise_allowance=_NOISE_ALLOWANCE
    )
    named, ratings = _named(working or scenario.model), scenario.simulate(0)
    bounds = [bind(model, ratings) for model in named.values()]
    if len({bound.uses_truth for bound in bounds}) > 1:
        raise InputError(
            "A working model without classes ignores the verified subjects, so it cannot be "
            "compared with the others. Give it a study of its own."
        )
    known = dict.fromkeys(name for bound in bounds for name in bound.quantities)
    quantities = [quantities] if isinstance(quantities, str) else quantities
    for name in quantities or ():
        require_choice("A quantity", name, list(known))
    return Recipe(scenario, named, request, tuple(quantities) if quantities else None, ci_prob)


def run(
    recipe: Recipe,
    replicates: int,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: Path | None = None,
    label: str | None = None,
) -> Study:
    """Run the replicates that the checkpoint lacks.

    `label` heads the progress bar, if there is to be one.
    """
    require_count("replicates", replicates, 2)
    if workers is not None:
        require_count("workers", workers, 1)
        if scheduler is not None:
            raise InputError(f"Give {option('workers')} or {option('scheduler')}, not both.")
    with checkpointed(checkpoint, recipe) as (done, keep):
        left = [number for number in range(replicates) if number not in done]
        if 0 < len(left) < replicates:
            tell(f"{checkpoint} has {replicates - len(left):,} replicates already.", bool(label))
        with progress_bar(label or "", replicates, bool(label and left)) as report:
            finished = on_workers(recipe, left, workers, scheduler)
            for count, (_, record) in enumerate(finished, replicates - len(left) + 1):
                keep(record)
                done[record["replicate"]] = record
                report(count)
    return Study(recipe, [done[number] for number in range(replicates)])


def _named(working: Working) -> dict[str, Model]:
    if isinstance(working, Mapping):
        return {str(name): require_model(model) for name, model in working.items()}
    models = [*map(require_model, working if isinstance(working, Sequence) else [working])]
    return dict(zip(distinct_names(models), models, strict=True))


@contextmanager
def checkpointed(
    path: Path | None, recipe: Recipe
) -> Iterator[tuple[dict[int, Record], Callable[[Record], None]]]:
    """Yield the replicates done so far, by number, and a function that keeps another."""
    if path is None:
        yield {}, lambda record: None
        return
    check_destination(path)
    header = json.dumps({_KEY: _fingerprint(recipe)}).encode() + b"\n"
    lock = FileLock(path.with_name(f".{path.name}.lock"), timeout=0)
    try:
        with lock, path.open("ab+") as file:
            file.seek(0)
            done, length = _read(path, file, header)
            file.truncate(length)

            def keep(line: bytes) -> None:
                file.write(line)
                file.flush()

            keep(b"" if length else header)
            yield done, lambda record: keep(json.dumps(record).encode() + b"\n")
    except Timeout:
        raise InputError(
            f"Another study is writing to {path}. Wait, or name another file."
        ) from None


def _read(path: Path, file: Any, header: bytes) -> tuple[dict[int, Record], int]:
    """The records, and the length of the file without a last line that a kill cut short."""
    first = file.readline(2 * len(header))
    if first != header:
        if header.startswith(first):
            return {}, 0
        fault = (
            "holds a study with another scenario, models, options, seed or version of raterlens"
            if _KEY.encode() in first
            else "is not a study's checkpoint"
        )
        raise InputError(f"{path} {fault}. Name another file, or delete it to start afresh.")
    done, length = {}, len(header)
    for number, line in enumerate(file, 2):
        if line.endswith(b"\n"):
            try:
                record = json.loads(line)
                done[record["replicate"]] = {
                    key: record[key] for key in ("replicate", "fits", "extras")
                }
            except (ValueError, KeyError, TypeError):
                raise InputError(
                    f"{path}, line {number} is damaged. Delete that line, and it is done again."
                ) from None
            length += len(line)
            if b"MemoryError: " in line:  # that was the machine's doing, so it is tried again
                del done[record["replicate"]]
    return done, length


def _fingerprint(recipe: Recipe) -> str:
    scenario = recipe.scenario
    labels, codes = packing.pack(scenario.simulate(0))
    content = {
        "version": __version__,
        "truth": [to_specification(scenario.model), dict(scenario.parameters), scenario.verified],
        "design": [labels, codes],
        "working": {name: to_specification(model) for name, model in recipe.working.items()},
        "options": [recipe.request.options(), recipe.quantities, recipe.ci_prob],
    }
    text = json.dumps(content, sort_keys=True, default=lambda x: np.asarray(x).tolist())
    return sha256(text.encode()).hexdigest()
