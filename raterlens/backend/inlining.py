"""A Numba pipeline for functions that only ever run inlined into their callers.

Numba makes machine code of every function, and again within each caller. For these functions only
the last is ever run, and leaving out the rest shortens the first fit.
"""

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _SourceOnly(JITCodeLibrary):
    """LLVM's code for a function, which can be linked into others but not run by itself."""

    @property
    def codegen(self) -> Any:
        """Numba asks this only to write into the machine code, of which there is none."""
        return SimpleNamespace(set_env=lambda name, environment: None)

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        if not self._finalized:
            self.finalize()
        return 0


class InlinedOnly(Compiler):
    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = _SourceOnly(codegen, function.__qualname__)
        return super().compile_extra(function)
