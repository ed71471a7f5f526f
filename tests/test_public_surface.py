"""All that is promised to users is in public_surface.txt, a fact a line."""

import dataclasses
import inspect
import json
import os
import re
from pathlib import Path

import pytest
from shared_studies import two_groups
from typer.main import get_command

import raterlens as rl
from raterlens.cli.app import program
from raterlens.common.notices import Notice
from raterlens.common.warning_codes import CATALOGUE
from raterlens.data.reading.doubts import _CHECKS

PINNED = Path(__file__).with_name("public_surface.txt")
PACKAGE = Path(rl.__file__).parent
CODE = re.compile(r'Notice\(\s*"([a-z-]+)"|code = "([a-z-]+)"')
STUDY = """
truth = {name = "roc", raters = "common", dependence = "independent"}
parameters = {prevalence = 0.4, cutpoints = [[1], [-1]]}
design = {subjects = 40, raters = 3}
working.right = {name = "roc", raters = "common", dependence = "independent"}
working.shift = {name = "roc", dependence = "independent"}
"""
FAILING = 'working.failing = {name = "roc", raters = "free"}'
COMMANDS = [
    "describe study.csv --pairs --all-measures",
    "tests study.csv --where rater=E1,E2,E3,E4 --pair E1,E2 --rule E1 --compare",
    "tests herds.csv --population herd --prevalence-covariates age --cluster farm --save tests.nc",
    "tests herds.csv --ignore farm,age --accuracy-by A=herd --shared-effect by-test",
    "tests herds.csv --ignore farm,age --population herd --at-prevalence 0.1",
    "score tests.nc herds.csv --population herd --cluster farm --new-prevalence",
    "accuracy study.csv --save accuracy.nc",
    "score accuracy.nc study.csv",
    "labels study.csv --method map",
    "verify study.csv -n 5 -o sheet.csv",
    "roc study.csv --dependence combined --save fit.nc",
    "score fit.nc study.csv",
    "agreement study.csv --method map --covariates unit --at unit=x --at unit=y",
    "staging study.csv --method map --covariates unit --at unit=x --at unit=y",
    "experts study.csv --experts E1,E2,E3,E4 --rater-effect none --vary-reference",
    "report study.csv --models roc --dependence independent",
    "plan --kappa 0.5 --subjects 20 --raters 4 --width 0.99 --replicates 2",
    "study study.toml --starts 1",
    "study failing.toml",
    "study study.toml --asymptotic",
    "study zhang --only table-s4",
]


def signature(function):
    whole = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in whole.parameters.values() if p.name != "self"]
    return str(inspect.Signature(bare))


def of_python():
    things = {name: getattr(rl, name) for name in rl.__all__ if name != "datasets"}
    things |= {f"datasets.{name}": getattr(rl.datasets, name) for name in rl.datasets.__all__}
    for name, thing in (things | {"Fit.warnings[]": Notice}).items():
        if not inspect.isclass(thing):
            yield f"python {name}{signature(thing)}"
        elif issubclass(thing, Exception):
            yield f"python {name} is a {thing.__base__.__name__}"
        else:
            if name.endswith(("Model", "Scenario")):  # users do not make the others
                yield f"python {name}{signature(thing)}"
            fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
            for member in {*dir(thing), *(field.name for field in fields)}:
                if not member.startswith("_"):
                    value = getattr(thing, member, None)
                    yield f"python {name}.{member}{signature(value) if callable(value) else ''}"
    yield from (f"dataset {name}" for name in rl.datasets.names())


def of_flags():
    whole = get_command(program())
    for name, command in {"raterlens": whole, **whole.commands}.items():
        arguments = [p.metavar for p in command.params if p.param_type_name == "argument"]
        yield " ".join(["command", name, *arguments])
        for p in command.params:
            if p.param_type_name == "option":
                yield f"flag {name} {' '.join((*p.opts, *p.secondary_opts))} = {p.default}"


def of_json(value, path):
    """Each object's keys. An estimate's depend on its quantity."""
    if isinstance(value, dict):
        kind = f" of {value['quantity']}" if path.endswith("estimates[]") else ""
        yield f"{path}{kind}: {' '.join(sorted(value))}"
        for key, inner in value.items():
            yield from of_json(inner, f"{path}.{key}")
    elif isinstance(value, list):
        for inner in value:
            yield from of_json(inner, f"{path}[]")


def of_warnings():
    return (f"warning {code}" for code in CATALOGUE)


def test_the_catalogue_has_the_warnings_that_are_given_and_no_others():
    found = (CODE.findall(path.read_text()) for path in PACKAGE.rglob("*.py"))
    assert {"".join(codes) for each in found for codes in each} | set(_CHECKS) == set(CATALOGUE)


@pytest.mark.slow
def test_the_public_surface_is_as_pinned(cli, hasty, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    two_groups().to_long().to_csv("study.csv", index=False)
    rows = (
        f"{i % 2},{i % 3 // 2},{i % 2},{i % 5 // 3},{i // 20},{i // 4},{i % 7}" for i in range(40)
    )
    Path("herds.csv").write_text("\n".join(["A,B,C,D,herd,farm,age", *rows]))
    Path("study.toml").write_text(STUDY)
    Path("failing.toml").write_text(STUDY + FAILING)
    lines = {*of_python(), *of_flags(), *of_warnings()}
    for command in COMMANDS:
        result = cli(*command.split(), "--json")
        assert result.status == 0, result.err
        document = json.loads(result.out)
        if document.get("method") != "nuts":  # so few draws always warn; the rest, by chance
            document["warnings"] = []
        lines |= set(of_json(document, f"json {command.split()[0]} "))
    if os.environ.get("UPDATE_SURFACE"):
        PINNED.write_text("\n".join(sorted(lines)) + "\n")
    pinned = set(PINNED.read_text().splitlines())
    assert sorted(pinned - lines) == [], "released, and now changed or gone"
    assert sorted(lines - pinned) == [], "newly public: make it private, or pin it"
