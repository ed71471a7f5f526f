"""The shape of the package, and what happens in a fresh process."""

import ast
import re
import subprocess
import sys
import tomllib
from collections import defaultdict
from graphlib import TopologicalSorter
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from typer.main import get_command

import raterlens as rl
from raterlens.cli.app import program
from raterlens.models import commands, model_class
from raterlens.models.core.model import name_of
from raterlens.report.views.view import view_class

PACKAGE = Path(rl.__file__).parent
LAYERS = [
    *("common", "data", "backend", "likelihood", "models", "correction", "results"),
    *("inference", "diagnostics", "studies", "report", "cli"),
]


def python(code):
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout.splitlines()[-1]


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def imports(layer):
    return [name for path in (PACKAGE / layer).rglob("*.py") for name in imported_by(path)]


def test_folders_import_only_from_those_before_them():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)
    for position, layer in enumerate(LAYERS):
        used = {name.split(".")[1] for name in imports(layer) if name.startswith("raterlens.")}
        assert used <= {*LAYERS[: position + 1], "__version__", "datasets"}, layer


@pytest.mark.parametrize("layer", ["correction", "results", "inference", "diagnostics", "cli"])
def test_shared_code_knows_no_particular_model(layer):
    assert len(commands()) >= 7
    own = tuple(
        f"raterlens.{folder}.{name}" for name in commands() for folder in ("models", "report.views")
    )
    names = {command.model for command in commands().values()}
    for path in (PACKAGE / layer).rglob("*.py"):
        if path.name != "migrations.py":  # what an old format needs is particular to its models
            assert not [name for name in imported_by(path) if name.startswith(own)], path
            assert not [name for name in names if f"rl.{name}" in path.read_text()], path


def test_no_model_imports_another_and_what_they_share_imports_none():
    for path in (PACKAGE / "models").glob("*/*.py"):
        used = {
            name.split(".")[2] for name in imported_by(path) if name.startswith("raterlens.models.")
        }
        assert used <= {
            "core",
            "core" if path.parent.name == "core" else "parts",
            path.parent.name,
        }, path


def test_every_model_has_a_view_and_a_public_name():
    for name, command in commands().items():
        assert getattr(rl, command.model) is model_class(name)
        assert name_of(model_class(name)) == name
        assert view_class(name).reference


def modules():
    return {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): ast.parse(path.read_text())
        for path in PACKAGE.glob("*/**/*.py")
    }


def test_no_imports_go_in_a_circle():
    """Imports inside functions, and those for type checkers, count too."""
    trees, graph = modules(), {}
    for name, tree in trees.items():
        nodes = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
        named = (
            (node.module, f"{node.module}.{alias.name}") for node in nodes for alias in node.names
        )
        graph[name] = {
            whole if whole in trees else module for module, whole in named
        } & trees.keys()
    assert len(list(TopologicalSorter(graph).static_order())) == len(trees)


def test_a_leading_underscore_keeps_a_name_within_its_folder():
    defined, used = defaultdict(set), defaultdict(set)
    for name, tree in modules().items():
        folder = name.split(".")[1]
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):
                defined[folder].add(node.name)
            elif isinstance(getattr(node, "ctx", None), ast.Store):
                defined[folder].add(getattr(node, "id", None) or getattr(node, "attr", None))
            elif isinstance(node, ast.Attribute):
                used[folder].add(node.attr)
            elif isinstance(node, ast.ImportFrom) and node.module.startswith("raterlens."):
                assert not [alias.name for alias in node.names if alias.name[0] == "_"], name
    of_named_tuples = {"_replace", "_make", "_asdict", "_fields"}
    for folder, names in used.items():
        private = {name for name in names if name[0] == "_" and not name.endswith("__")}
        assert private <= defined[folder] | of_named_tuples, folder


def test_only_the_backend_imports_the_insides_of_numba_nutpie_and_pytensors_linkers():
    for layer in set(LAYERS) - {"backend"}:
        insides = ("numba", "llvmlite", "nutpie", "pytensor.link")
        assert not [name for name in imports(layer) if name.startswith(insides)], layer


def test_every_imported_package_is_declared():
    def plain(name):
        return re.match(r"[\w-]+", name)[0].lower().replace("_", "-")

    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    declared = {*map(plain, project["dependencies"] + extras["formats"] + extras["cluster"])}
    imported = {name.split(".")[0] for layer in LAYERS for name in imports(layer)}
    owners = packages_distributions()
    for name in imported - sys.stdlib_module_names - {"raterlens"}:
        assert declared & {*map(plain, owners.get(name, [name]))}, name


def test_every_public_name_exists():
    assert all(getattr(rl, name).__doc__ for name in rl.__all__)


@pytest.mark.parametrize(
    "arguments",
    [
        ["--help"],
        ["report", "--help"],
        ["describe", str(PACKAGE / "data/bundled/simulated-slides.csv")],
    ],
)
def test_help_and_describe_do_not_import_pymc(arguments):
    code = f"""
import sys
from raterlens.cli.app import program
program()({arguments}, standalone_mode=False)
print(sorted({{"pymc", "pytensor", "numba"}} & set(sys.modules)))
"""
    assert python(code) == "[]"


def test_help_has_every_flag_in_its_section(cli):
    text = cli("roc", "--help").out
    headings = [line for line in text.splitlines() if line.endswith(":") and line[0] != " "]
    assert headings[:3] == ["Arguments:", "Model:", "Reading:"]
    assert text.index("Scale:") < text.index("--levels") < text.index("Design:")
    flags = get_command(program()).commands["roc"].params
    assert all(f" {name}" in text for flag in flags for name in flag.opts if name[0] == "-")


@pytest.mark.slow
def test_a_second_process_model_and_data_set_compile_nothing():
    code = """
import raterlens as rl
from numba.core.event import install_recorder
with install_recorder("numba:compile") as recorder:
    rl.fit(rl.{}, rl.datasets.load("{}"), draws=10, chains=2, starts=2).subjects()
print(len(recorder.buffer))
"""
    python(code.format("RocModel()", "simulated-slides"))
    assert python(code.format("RocModel()", "strongyloides")) == "0"
    other = 'StagingModel(classes=2, subject_effect="mixture", rater_effect="mixture")'
    assert python(code.format(other, "simulated-slides")) == "0"


def test_too_old_a_python_is_told_what_to_install(tmp_path):
    old = tmp_path / "python"
    old.write_text('#!/bin/sh\n[ "$1" = --version ] && echo Python 3.9.2\nexit 1\n')
    old.chmod(0o755)
    script = Path(__file__).parents[1] / "scripts/find-python.sh"
    result = subprocess.run(["sh", script, old], capture_output=True, text=True)
    assert result.returncode == 1
    assert "needs Python 3.12" in result.stderr
    assert "Python 3.9.2" in result.stderr
