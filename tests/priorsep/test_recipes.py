from pathlib import Path

import pytest
from helpers import checkpoint, run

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
