"""What a fitting method is asked, and what it returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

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
