"""What a fitting method is asked, and what it returns."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from raterlens.data.notices import Notice
from raterlens.inference.modes import Mode
from raterlens.inference.uncertainty import Knowledge


@dataclass(frozen=True)
class Request:
    method: str
    seed: int
    draws: int | None
    chains: int
    starts: int | None
    bootstrap: int
    schedule: str
    progress: bool


@dataclass(frozen=True)
class Outcome:
    knowledge: Knowledge
    modes: list[Mode]
    notices: list[Notice]
    log_likelihood: float | None = None
    log_likelihood_error: float | None = None
    ic_hq: float | None = None
    convergence: dict[str, float] = field(default_factory=dict)
    statistics: dict[str, np.ndarray] = field(default_factory=dict)
    trace: pd.DataFrame | None = None
