"""Run nutpie on a log density, each chain from a start of its own."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from raterlens.backend.deferred import deferred
from raterlens.backend.evaluator import Evaluator, report_fallback
from raterlens.backend.slow import PyTensorEvaluator
from raterlens.common.arrays import FloatArray
from raterlens.common.interrupts import raise_if_interrupted
from raterlens.common.workers import cores

with deferred("arviz"):  # which takes a second, and serves only nutpie's own conversion
    import nutpie

# nutpie's names for what it records of each step, and ArviZ's.
STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
    "maxdepth_reached": "reached_max_treedepth",
}


@dataclass(frozen=True)
class Settings:
    draws: int
    tune: int
    target_accept: float
    adaptation: Literal["diag", "low_rank"] = "diag"  # of the mass matrix


@dataclass(frozen=True)
class Chain:
    points: FloatArray  # (draw, free coordinate)
    statistics: dict[str, np.ndarray]


def run_chains(
    evaluator: Evaluator,
    starts: Sequence[FloatArray],
    settings: Settings,
    rng: np.random.Generator,
    report: Callable[[int], None],
) -> list[Chain]:
    """One chain for each start, on as many threads as there are cores."""
    seeds = [int(rng.integers(2**31)) for _ in starts]
    if isinstance(evaluator, PyTensorEvaluator):
        return _run(_PythonChains(evaluator, settings), starts, seeds, report)
    try:
        return _run(_CompiledChains(evaluator, settings), starts, seeds, report)
    except Exception as error:
        raise_if_interrupted(error)
        chains = _run(_PythonChains(evaluator, settings), starts, seeds, report)
        report_fallback("nutpie's compiled interface", error)  # only now is that known to be why
        return chains


@dataclass(frozen=True)
class _PythonChains:
    """Through nutpie's public interface, which calls the density back in Python."""

    evaluator: Any
    settings: Settings
    raw_trace = False

    def model(self, size: int, initial_point: Callable[[int], FloatArray]) -> Any:
        from nutpie.compiled_pyfunc import from_pyfunc

        def log_density(point: FloatArray) -> tuple[float, FloatArray]:
            values, gradients = self.evaluator.evaluate(point[None])
            return float(values[0]), gradients[0]

        return from_pyfunc(
            size,
            make_logp_fn=lambda: log_density,
            make_expand_fn=lambda *seeds: lambda point: {"point": point},
            expanded_dtypes=[np.dtype("float64")],
            expanded_shapes=[(size,)],
            expanded_names=["point"],
            make_initial_point_fn=initial_point,
        )

    def read(self, trace: Any) -> Chain:
        statistics = {
            ours: trace["sample_stats"][k].to_numpy()[0] for k, ours in STATISTICS.items()
        }
        return Chain(trace["posterior"]["point"].to_numpy()[0], statistics)


class _CompiledChains(_PythonChains):
    """Through `nutpie_adapter.py`, so that sampling never enters Python."""

    raw_trace = True

    def model(self, size: int, initial_point: Callable[[int], FloatArray]) -> Any:
        from raterlens.backend.nutpie_adapter import compiled_model

        return compiled_model(self.evaluator, size, initial_point)

    def read(self, trace: Any) -> Chain:
        from raterlens.backend.nutpie_adapter import read_raw_trace

        column = partial(read_raw_trace, trace.get_arrow_trace(), draws=self.settings.draws)
        return Chain(column("point"), {ours: column(k) for k, ours in STATISTICS.items()})


def _run(
    route: _PythonChains,
    starts: Sequence[FloatArray],
    seeds: Sequence[int],
    report: Callable[[int], None],
) -> list[Chain]:
    """nutpie takes no start for each chain, so each chain is a run of its own."""
    done, settings = [0] * len(starts), route.settings

    def launch(number: int) -> Any:
        def initial_point(seed: int) -> FloatArray:
            """nutpie refuses a start at which any slope is exactly zero, and then asks again."""
            start = starts[number]
            return start + 1e-3 * np.random.default_rng(seed).standard_normal(len(start))

        def record(progress: Any) -> None:
            done[number] = progress[0].finished_draws

        return nutpie.sample(
            route.model(len(starts[number]), initial_point),
            draws=settings.draws,
            tune=settings.tune,
            target_accept=settings.target_accept,
            adaptation=settings.adaptation,
            chains=1,
            cores=1,
            seed=seeds[number],
            blocking=False,
            progress_bar=False,
            progress_callback=record,
            **({"return_raw_trace": True} if route.raw_trace else {}),
        )

    waiting = list(range(len(starts)))
    running: dict[int, Any] = {}
    chains: dict[int, Chain] = {}
    try:
        while waiting or running:
            while waiting and len(running) < cores():
                number = waiting.pop(0)
                running[number] = launch(number)
            for number, sampler in list(running.items()):
                with suppress(TimeoutError):
                    chains[number] = route.read(sampler.wait(timeout=0.01))
                    del running[number]
            report(sum(done))
    finally:
        for sampler in running.values():
            with suppress(ValueError, RuntimeError):  # it may be the one that failed
                sampler.cancel()
    return [chains[number] for number in range(len(starts))]
