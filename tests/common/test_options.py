"""A message names the flag in the shell, and the argument in Python."""

import ast
import re
import subprocess
from pathlib import Path

import pytest
from shared_studies import two_groups
from typer.main import get_command

import raterlens as rl
from raterlens.cli.app import program
from raterlens.common.options import current_flags, naming_flags, option
from raterlens.common.parsing import names
from raterlens.common.workers import on_workers

PACKAGE = Path(rl.__file__).parent


@pytest.mark.parametrize(
    ("given", "shell", "python"),
    [
        (("truth_levels",), "--truth-levels", "`truth_levels`"),
        (("method", "ml"), "--method ml", 'method="ml"'),
        (("draws", 4000), "--draws 4000", "draws=4000"),
        (("joint", True), "--joint", "joint=True"),
        (("missing", ["-1", "99"]), "--missing=-1,99", 'missing=["-1", "99"]'),
        (("ignore", "mean score"), '--ignore "mean score"', 'ignore="mean score"'),
        (("ignore", "age, years"), """--ignore '"age, years"'""", 'ignore="age, years"'),
        (("subject", ["id, no"]), '--subject "id, no"', 'subject=["id, no"]'),
        (("where", {"arm": "a, b"}), """--where 'arm="a, b"'""", 'where={"arm": "a, b"}'),
        (("where", {"arm": "b"}), '--where "arm=b"', 'where={"arm": "b"}'),
    ],
)
def test_both_spellings(given, shell, python):
    assert option(*given) == python
    with naming_flags({"--seed"}):
        assert option(*given) == shell


@pytest.mark.parametrize("name", ["Serum ELISA", "cost $HOME", "Lee, A", '"Al" O\'Neil', "a`b`\\"])
def test_advice_survives_being_pasted_into_a_shell(name):
    with naming_flags({"--seed"}):
        advice = option("pair", (name, "PCR"))
    given = subprocess.check_output(["sh", "-c", f"printf '%s\\n' {advice}"], text=True)
    flag, value = given.splitlines()
    assert (flag, names(value)) == ("--pair", [name, "PCR"])


@pytest.mark.slow
def test_one_refusal_in_both_places(cli, tmp_path):
    (path := tmp_path / "study.csv").write_text("id,A,B\n1,low,high\n2,high,high\n")
    assert "List them with --levels," in cli("describe", path).err
    with pytest.raises(rl.InputError, match="List them with `levels`,"):
        rl.read_ratings(path)

    two_groups().to_long().to_csv(path, index=False)
    assert "Error: --draws is 3;" in cli("roc", path, "--draws", 3).err
    assert (
        "Error: --subject-effect is 'odd';" in cli("staging", path, "--subject-effect", "odd").err
    )
    with pytest.raises(rl.InputError, match=r"^draws is 3;"):
        rl.fit(rl.RocModel(), two_groups(), draws=3)


def test_a_worker_words_its_messages_as_its_parent_does():
    with naming_flags({"--seed"}):
        assert dict(on_workers(option, ["truth", "levels"], 2, None)) == {
            0: "--truth",
            1: "--levels",
        }
    assert not current_flags()


def test_outside_the_command_line_no_flag_is_written_by_hand_and_all_that_are_named_exist():
    flags = {
        name for c in get_command(program()).commands.values() for p in c.params for name in p.opts
    }
    for path in set(PACKAGE.rglob("*.py")) - set((PACKAGE / "cli").rglob("*.py")):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            if isinstance(node, ast.Constant) and node not in docstrings:
                assert not re.search(r"--[a-z]", str(node.value)), (path, node.lineno)
        for name in re.findall(r"""\boption\(["'](\w+)""", path.read_text()):
            assert f"--{name.replace('_', '-')}" in flags, path
