"""The method and options of a fit."""

from dataclasses import dataclass, field, fields
from typing import Any, Literal

# NumPy's rules for the bootstrap's percentiles. By "weibull" the k-th of n replicates has
# k / (n + 1) below it. By "linear" a 95% interval from 100 replicates holds only 93%.
# "spanning" is "weibull", widened if need be to hold the estimate.
type Percentiles = Literal["weibull", "linear", "spanning"]


@dataclass(frozen=True)
class Request:
    method: str
    seed: int = 0
    draws: int | None = None
    chains: int = 4
    starts: int | None = None
    bootstrap: int = 0
    schedule: str = "adaptive"
    percentiles: Percentiles = field(default="weibull", compare=False, kw_only=True)
    progress: bool = field(default=False, compare=False)
    scheduler: str | None = field(default=None, compare=False)
    # The Monte-Carlo error to allow, as a multiple of the usual. Simulations average it away.
    noise_allowance: float = field(default=1.0, compare=False)
    # Whether to find the curvature at an optimum, which with random raters is most of the work.
    standard_errors: bool = field(default=True, compare=False)

    def options(self) -> dict[str, Any]:
        """Those that a saved fit keeps."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.compare}
