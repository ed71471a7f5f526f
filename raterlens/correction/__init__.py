"""The second stage: from a model's classes to the true ones. `stage.py` runs it."""
