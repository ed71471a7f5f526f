"""Options for fits of which only the mean width of the intervals is wanted."""

from typing import Any

# By method. A mean width needs far fewer draws than one published interval does.
QUICK_OPTIONS: dict[str, dict[str, Any]] = {
    "nuts": {"chains": 2, "draws": 400, "starts": 1},
    "ml": {"starts": 8},
    "map": {"starts": 8},
}
