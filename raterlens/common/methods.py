"""The names of the methods of fitting."""

METHODS = ("nuts", "map", "ml", "mcem")


def uses_priors(method: str) -> bool:
    """The other two maximise the likelihood alone."""
    return method in ("nuts", "map")
