import ast
import graphlib
import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, write


def imported_by(*args):
    words = list(map(str, args))
    code = f"import cli\ntry: assert not cli.main({words})\nfinally: print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", f"import sys; sys.path.insert(0, {str(ROOT)!r})\n{code}"],
        capture_output=True,
        text=True,
        check=True,
    )
    return set(done.stdout.splitlines()[-1].split())


@pytest.mark.slow
def test_help_and_separate_stay_light(tiny_runs):
    assert not {"torch", "numpy"} & imported_by("--help")
    modules = imported_by("separate", write("a.wav"), "--model", tiny_runs / "posterior-tiny")
    assert "torch" in modules and not {"lightning", "lightning_modules", "datamodules"} & modules


@pytest.mark.parametrize(
    ("package", "banned"),
    [
        ("priorsep", {"lightning", "lightning_modules", "datamodules", "cli", "priorsep_cli"}),
        ("datamodules", {"lightning_modules", "cli", "priorsep_cli"}),
        ("lightning_modules", {"datamodules", "cli", "priorsep_cli"}),
    ],
)
def test_imports_run_one_way(package, banned):
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = (
                    [node.module]
                    if isinstance(node, ast.ImportFrom)
                    else [a.name for a in node.names]
                )
                assert not banned & {name.split(".")[0] for name in names}, path


@pytest.mark.slow
def test_a_users_namesakes_do_not_replace_the_program():
    Path("datamodules").mkdir()
    for path in ("cli.py", "datamodules/__init__.py", "lightning_modules.py"):
        Path(path).write_text("raise SystemExit('the wrong module was imported')")
    Path("datamodules/mine.py").write_text("from datamodules import ToyData as Mine")
    program = Path(sys.executable).with_name("priorsep")
    flags = ["--config", "flow/tiny", "--data", "datamodules.mine.Mine", "--trainer.max_steps", "1"]
    paths = os.pathsep.join([".", str(ROOT)])
    subprocess.run([program, "fit", *flags], env=os.environ | {"PYTHONPATH": paths}, check=True)
    assert Path("runs/flow-tiny/checkpoints/last.ckpt").exists()


@pytest.mark.slow
def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions and for type checking count too."""
    packages = ("priorsep", "lightning_modules", "datamodules")
    paths = [path for package in packages for path in (ROOT / package).rglob("*.py")]
    modules = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in paths
    }
    graph = {name: set() for name in modules}
    for name, path in modules.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module in modules:
                for alias in node.names:
                    submodule = f"{node.module}.{alias.name}"
                    graph[name].add(submodule if submodule in modules else node.module)
    graphlib.TopologicalSorter(graph).prepare()
