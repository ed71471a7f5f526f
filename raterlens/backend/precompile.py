"""Share the first compilation between two processes: the kernel in one, and the rest in another."""

import os
import subprocess
import sys
from contextlib import suppress

from raterlens.common.interrupts import raise_if_interrupted
from raterlens.common.options import current_flags
from raterlens.common.workers import cores

_PATIENCE = 60  # seconds


def precompile(kernel: str, progress: bool) -> None:
    """Compile ahead, as a shortcut. What is left undone is compiled, or reported, when needed."""
    helper = None
    try:
        from pytensor import config

        from raterlens.backend.cache import announce_compiling
        from raterlens.backend.interpreter import run_rows
        from raterlens.backend.jit import is_cached
        from raterlens.backend.kernel.choice import KERNELS
        from raterlens.backend.linking import link_kernel

        if not is_cached(KERNELS[kernel]):
            announce_compiling(progress or bool(current_flags()))
        if not is_cached(run_rows) and cores() > 1:
            flags = (
                f"{os.environ.get('PYTENSOR_FLAGS', '')},base_compiledir={config.base_compiledir}"
            )
            helper = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                env=os.environ | {"PYTENSOR_FLAGS": flags.lstrip(",")},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            link_kernel(kernel)
            with suppress(subprocess.TimeoutExpired):
                helper.wait(_PATIENCE)
    except Exception as error:
        raise_if_interrupted(error)
    finally:
        if helper:
            helper.kill()
            helper.wait()


def _compile_the_rest() -> None:
    import numpy as np

    from raterlens.backend.deferred import deferred

    with deferred("arviz"):
        from raterlens.backend import batches, interpreter, lbfgs, nutpie_adapter

    floats, integers, matrix = np.zeros(0), np.zeros(0, np.int64), np.zeros((0, 0))
    table, operands = np.zeros((0, 0), np.int64), np.zeros(0, np.uint32)
    interpreter.run_rows(floats, table, operands, integers, matrix)
    interpreter.compiled_density()
    nutpie_adapter.copier()
    batches.evaluate_rows(0, table, matrix, 1)
    lbfgs.lbfgs.compile(_types_of(0, table, integers, matrix, floats, 0.0, 0, integers))


def _types_of(*examples: object) -> tuple[object, ...]:
    from numba import typeof

    return tuple(map(typeof, examples))


if __name__ == "__main__":
    _compile_the_rest()
