"""From a `Table` of text to `Ratings`. Start at `assembly.py`."""
