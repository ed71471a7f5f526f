"""From a file of any format to a `Table` of text. Start at `opening.py`."""
