"""The exports of labelling tools, each in a module with two functions.

`recognises(table)` tells the tool's table by its columns. `prepare(table, choices)` says which
columns hold the subjects, the raters and the ratings. To add a tool, list its module here.
"""

from raterlens.data.choices import Choices
from raterlens.data.table import Table
from raterlens.data.tools import crowdflower, label_studio, mechanical_turk, prodigy

_TOOLS = (label_studio, prodigy, mechanical_turk, crowdflower)


def prepare_tool_export(table: Table, choices: Choices) -> Table:
    tool = next((tool for tool in _TOOLS if tool.recognises(table)), None)
    return tool.prepare(table, choices) if tool and choices.layout in ("auto", "long") else table
