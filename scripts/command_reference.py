"""A MkDocs hook that fills docs/commands.md from the program's own definitions."""

from collections import defaultdict
from html import escape
from typing import Any

from typer.main import get_command

from raterlens.cli.app import program

_SHARED_BY = 4  # commands


def on_page_markdown(markdown: str, **_: Any) -> str:
    return markdown.replace("<!-- commands -->", _reference())


def _reference() -> str:
    commands = get_command(program()).commands  # type: ignore[attr-defined]
    users = defaultdict(list)
    for name, command in commands.items():
        for parameter in command.params:
            users[_row(parameter)].append(name)

    sections, shared = [], defaultdict(list)
    for name, command in commands.items():
        own = [row for row in map(_row, command.params) if len(users[row]) < _SHARED_BY]
        sections.append(f"## {name}\n\n{command.help}\n\n{_table(own)}")
    for row, names in users.items():
        if len(names) >= _SHARED_BY:
            shared[", ".join(f"`{name}`" for name in names)].append(row)
    sections.append("## Shared flags")
    sections += [f"For {names}:\n\n{_table(rows)}" for names, rows in shared.items()]
    return "\n\n".join(sections)


def _row(parameter: Any) -> str:
    flags = ", ".join(o for o in (*parameter.opts, *parameter.secondary_opts) if o.startswith("-"))
    usage = escape(f"{flags} {parameter.metavar or ''}".strip()).replace("|", "&#124;")
    return f"| <code>{usage}</code> | {escape(parameter.help)} | {parameter.default or ''} |"


def _table(rows: list[str]) -> str:
    return "\n".join(["| flag | meaning | default |", "|---|---|---|", *rows]) if rows else ""
