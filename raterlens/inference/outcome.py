"""What a fitting method is asked, and what it returns."""

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from raterlens.data.notices import Notice
from raterlens.inference.uncertainty import Knowledge

if TYPE_CHECKING:
    from raterlens.inference.modes import Mode


@dataclass(frozen=True)
class Request:
    method: str
    seed: int = 0
    draws: int | None = None
    chains: int = 4
    starts: int | None = None
    bootstrap: int = 0
    schedule: str = "adaptive"
    progress: bool = field(default=False, compare=False)
    scheduler: str | None = field(default=None, compare=False)
    # How many times the usual Monte-Carlo error will do. Simulation studies average it away.
    roughness: float = field(default=1.0, compare=False)
    # Whether to find the curvature at an optimum, which with random raters is most of the work.
    standard_errors: bool = field(default=True, compare=False)

    def options(self) -> dict[str, Any]:
        """Those that a saved fit keeps."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.compare}


@dataclass(frozen=True)
class Outcome:
    knowledge: Knowledge
    modes: list["Mode"]
    notices: list[Notice]
    log_likelihood: float | None = None
    log_likelihood_error: float | None = None
    ic_hq: float | None = None
    convergence: dict[str, float] = field(default_factory=dict)
    statistics: dict[str, np.ndarray] = field(default_factory=dict)
    trace: pd.DataFrame | None = None
