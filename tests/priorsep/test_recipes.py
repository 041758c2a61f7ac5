import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, checkpoint, run

from priorsep import UserError
from priorsep.recipes import read_recipe


def test_mappings_merge_and_all_else_is_replaced():
    Path("sub").mkdir()
    Path("sub/base.yaml").write_text("a: {kept: 1, list: [1, 2], gone: 3}\nb: 4")
    Path("sub/middle.yaml").write_text("extends: base.yaml\na: {list: [5]}")
    Path("top.yaml").write_text("extends: sub/middle.yaml\na: {gone: null}")
    assert read_recipe(Path("top.yaml")) == {"a": {"kept": 1, "list": [5], "gone": None}, "b": 4}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("extends: mine.yaml", "extends itself"),
        ("extends: [flow/tiny]", "give one recipe"),
        ("extends: flow/tinny", "flow/tiny"),
        ("- 1", "no settings"),
        (
            "trainer: {max_steps: 1}\ndata: {}\ntrainer: {}",
            "trainer is given twice, on lines 1 and 3",
        ),
        ("a:\n  - {b: 1, 'b': 2}", "a.0.b is given twice"),
        ("trainer.max_steps: 1\ntrainer: {max_steps: 2}", "trainer.max_steps is given twice"),
        ("a: &a [*a]", "refers to itself"),
    ],
)
def test_mistakes(text, message):
    Path("mine.yaml").write_text(text)
    with pytest.raises(UserError, match=message):
        read_recipe(Path("mine.yaml"))


def test_a_merge_key_may_be_overridden():
    Path("mine.yaml").write_text("a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}")
    assert read_recipe(Path("mine.yaml"))["b"] == {"x": 1, "y": 3}


def test_a_users_file_extends_a_shipped_recipe():
    changes = "model: {init_args: {network: {width: 3}}}\ntrainer: {max_steps: 1}"
    Path("mine.yaml").write_text(f"extends: flow/tiny\n{changes}")
    run("fit", "--config", "mine.yaml", "--trainer.default_root_dir", "run")
    settings = checkpoint("run")["priorsep"]["settings"]
    assert (settings["width"], settings["blocks"]) == (3, 2)


def bomb(pattern):
    lines = [f"a{n}: &a{n} {pattern % ', '.join(9 * [f'*a{n - 1}'])}" for n in range(1, 12)]
    return "\n".join(["a0: &a0 {x: 1}", *lines])


PAST_A_LIMIT = {
    "aliases": bomb("[%s]"),
    "merges": bomb("{<<: [%s]}"),
    "a long text": f"a: &a {'x' * 100_000}\nb: [{'*a, ' * 1000}]",
    "brackets": "a: " + "[" * 900,
    "nested aliases": "a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(40)),
    "size": "#" * 300_000,
}


@pytest.mark.parametrize("name", PAST_A_LIMIT)
def test_limits(name):
    Path("mine.yaml").write_text(PAST_A_LIMIT[name])
    with pytest.raises(UserError, match=r"mine\.yaml: .* past the limit"):
        read_recipe(Path("mine.yaml"))


def test_every_route_refuses_before_pytorch_is_imported():
    Path("bomb.yaml").write_text(PAST_A_LIMIT["aliases"])
    Path("extends.yaml").write_text("extends: bomb.yaml")
    Path("section.yaml").write_text("data: bomb.yaml")
    routes = [
        ["fit", "--config", "bomb.yaml"],
        ["test", "--config=extends.yaml"],
        ["validate", "-c", "section.yaml"],
        ["predict", "--conf", "bomb.yaml"],
        ["check", "--config", "bomb.yaml"],
        ["test", "--model.solver", "bomb.yaml"],
        ["fit", "--trainer.callbacks+", "[" * 100],
    ]
    code = f"import sys, priorsep_cli; [*map(priorsep_cli.main, {routes})]; print(*sys.modules)"
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, env=environment)
    assert done.stderr.count(b"past the limit") == len(routes)
    assert b"yaml" in done.stdout.split() and b"torch" not in done.stdout.split()
