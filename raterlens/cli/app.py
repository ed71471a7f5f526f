"""The program: its commands, their help, and where its compiled code goes."""

import atexit
import gc
import os
import re
import shutil
import sys
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Callable, Container
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

import raterlens as rl
from raterlens.cli.fitting import VERIFIABLE, model_command, verify
from raterlens.cli.flags import flags_of_all, with_flags
from raterlens.cli.output import complain, lossy_streams, say
from raterlens.cli.reading import describe, score
from raterlens.cli.report import demo, report
from raterlens.cli.studies import plan, study
from raterlens.common.interrupts import stopping_on_ctrl_c
from raterlens.common.options import naming_flags
from raterlens.models import commands

_SECTIONS = ("Arguments", "Model", "Reading", "Scale", "Design", "Fitting", "Output", "Other")


class _Command(TyperCommand):
    """A command whose messages name flags. Its help is plain, as Rich would double the wait."""

    def invoke(self, ctx: Any) -> Any:
        with naming_flags({flag for parameter in self.params for flag in parameter.opts}):
            return super().invoke(ctx)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections = defaultdict(list)
        for parameter in sorted(self.get_params(ctx), key=lambda p: p.param_type_name == "option"):
            other = "Arguments" if parameter.param_type_name == "argument" else "Other"
            panel = getattr(parameter, "rich_help_panel", None)
            sections[panel or other].append(parameter.get_help_record(ctx))
        # A command's own sections come after the model's, and the rest in one order everywhere.
        for title in sorted(sections, key=lambda t: _SECTIONS.index(t) if t in _SECTIONS else 1.5):
            with formatter.section(title):
                formatter.write_dl(sections[title])


class _Program(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        sections = defaultdict(list)
        for name, command in self.commands.items():
            sections[vars(command)["rich_help_panel"]].append((f"{name:9}", command.short_help))
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)


def _print_version(asked: bool) -> None:
    if asked:
        say(f"raterlens {rl.__version__}")
        raise typer.Exit


def _start(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Accuracy of raters and diagnostic tests when nobody knows the truth."""
    if context.invoked_subcommand != "describe":
        _ensure_writable_cache()


def _models(panel: str) -> list[Callable[..., None]]:
    return [model_command(name) for name, command in commands().items() if command.section == panel]


_COMMANDS: dict[str, list[Callable[..., None]]] = {
    "Where to start": [
        demo,
        with_flags(describe),
        with_flags(report, flags_of_all(commands(), several=True)),
    ],
    "By question": [
        *_models("By question"),
        with_flags(verify, flags_of_all(VERIFIABLE, several=False), method="auto"),
        with_flags(score),
        plan,
    ],
    "The papers' models": [*_models("The papers' models"), study],
}


def program(only: Container[str] | None = None) -> typer.Typer:
    """The program. Making flags is slow, so commands not among `only` are merely listed."""
    app = typer.Typer(
        cls=_Program,
        callback=_start,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for title, own in _COMMANDS.items():
        for command in own:
            name = command.__name__
            # Its help is given whole, since the list of commands would cut it to one line.
            add = app.command(name, cls=_Command, short_help=command.__doc__, rich_help_panel=title)
            add(command if only is None or name in only else lambda: None)
    return app


def main() -> None:
    # The commands print these themselves, without Python's file and line.
    warnings.simplefilter("ignore", rl.RaterlensWarning)
    # The imports make millions of lasting objects, which are not worth searching for garbage.
    gc.set_threshold(50_000, 20, 20)
    atexit.register(gc.freeze)
    try:
        with lossy_streams(), stopping_on_ctrl_c():
            program(only=sys.argv[1:])(prog_name="raterlens")
    except rl.InputError as error:
        complain(f"Error: {error}")
        sys.exit(2)


def _ensure_writable_cache() -> None:
    """Point PyTensor at a temporary folder if its own cannot be written.

    Call this before PyTensor is imported, which fails on such a folder.
    """
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    named = re.findall(r"base_compiledir=([^,]+)", flags)
    if not named and ("PYTENSORRC" in os.environ or os.access(_expanded("~/.pytensorrc"), os.R_OK)):
        return  # the folder may be set there
    folder = _expanded(named[-1].strip("'\"") if named else "~/.pytensor")
    if _can_write(folder):
        return
    scratch = tempfile.mkdtemp(prefix="raterlens-")
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={scratch}".lstrip(",")
    complain(
        f"Cannot write to {folder}, so this run compiles afresh. To keep the compiled code, set "
        "PYTENSOR_FLAGS=base_compiledir=FOLDER."
    )


def _expanded(path: str) -> Path:
    return Path(os.path.expanduser(path))  # noqa: PTH111 (pathlib's raises if there is no home)


def _can_write(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
