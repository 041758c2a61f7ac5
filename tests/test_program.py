"""The command line as a whole, stored files, and the shape of the code."""

import ast
import json
import subprocess
import sys
from pathlib import Path

import pytest
import safetensors.torch
from helpers import ROOT, checkpoint, fails, run, write

import priorsep
from priorsep import storage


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


def test_help_and_separate_stay_light(tiny_runs):
    assert not {"torch", "numpy"} & imported_by("--help")
    modules = imported_by("separate", write("a.wav"), "--model", tiny_runs / "posterior-tiny")
    assert "torch" in modules and not {"lightning", "lightning_modules", "datamodules"} & modules


@pytest.mark.parametrize(
    ("package", "banned"),
    [
        ("priorsep", {"lightning", "lightning_modules", "datamodules", "cli"}),
        ("datamodules", {"lightning_modules", "cli"}),
        ("lightning_modules", {"datamodules", "cli"}),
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


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("fit", "--config flow/tiny"),
        ("fit --config flow/tinny", "flow/tiny"),
        ("fit --config flow/tiny --model.network.widht 3", "Did you mean 'width'"),
        ("fit --config flow/tiny --data.batchsize 3", "Did you mean 'batch_size'"),
        ("fit --config flow/tiny --trainer.max_stepz 3", "Did you mean 'max_steps'"),
        ("fit --config flow/tiny --model.network.width x", "model.network.width"),
        ("fit --config flow/tiny --model.network.width 0", "width is 0"),
        ("fit --config flow/tiny --data.source sqare", "Did you mean 'square'"),
        ("fit --config flow/tiny --trainer.strategy dpp", "dpp"),
        ("fit --config separate/flow-tiny", "run test or predict"),
        ("fit --config posterior/tiny-elbo", "runs/flow-tiny: no such model"),
        ("test --config separate/flow-tiny --model.solver.stepz 3", "Did you mean 'steps'"),
        ("test --config flow/tiny --ckpt_path gone.ckpt", "gone.ckpt: no such checkpoint"),
        ("separate a.wav --model gone", "gone: no such model"),
        ("export gone.ckpt -o a.pt", ".safetensors"),
        ("evaluate gone gone", "gone: no such folder"),
        ("seperate", "separate"),
    ],
)
def test_a_mistake_gets_one_line(args, message):
    printed = fails(*args.split())
    assert message in printed and printed.count("\n") == 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_config_saved_on_windows(encoding, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    text = (ROOT / "configs/flow/tiny.yaml").read_text().replace("3.0e-3", "1e-4")
    text = text.replace("max_steps: 20", "max_steps: 1, default_root_dir: ~/läuft").replace(
        "\n", "\r\n\r\n"
    )
    Path("mine.yaml").write_bytes(text.encode(encoding))
    run("fit", "--config", "~/mine.yaml")
    assert checkpoint("läuft")["lr_schedulers"][0]["base_lrs"][0] == 1e-4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "upgrade priorsep"),
        ({"family": "os.system"}, "unknown family"),
        ({"sources": ["../../escape", "b"]}, "cannot name a source"),
        ({"sources": ["C:\\escape", "b"]}, "cannot name a source"),
        ({"sources": ["a", "A"]}, "twice"),
        ({"sample_rate": 10**9}, "sample_rate"),
        ({"settings": {"width": 10**9}}, "width is"),
        ({"settings": {"width": 4096}}, "do not fit"),
        ({"settings": {"width": "8"}}, "must be int"),
        ({"settings": None}, "incomplete"),
    ],
)
def test_a_model_files_header_is_checked(change, message, tiny_runs):
    model = priorsep.load_model(tiny_runs / "posterior-tiny")
    header = {storage.HEADER: json.dumps(storage.describe(model) | change)}
    safetensors.torch.save_file(model.state_dict(), "model.safetensors", header)
    printed = fails("separate", write("a.wav"), "--model", "model.safetensors")
    assert "model.safetensors" in printed and message in printed


def test_other_files_are_not_models(tiny_runs):
    assert "not a priorsep model" in fails("separate", "a.wav", "--model", write("a.wav"))
    assert "cannot separate" in fails("separate", "a.wav", "--model", tiny_runs / "lqvae-tiny")
    assert "holds a flow model" in fails(
        "test", "--config", "lqvae/tiny", "--ckpt_path", tiny_runs / "flow-tiny"
    )


def test_demo():
    run("demo", "-o", "out", "--quick")
    assert {path.name for path in Path("out/reference/0000").iterdir()} == {
        "mixture.wav",
        "saw.wav",
        "square.wav",
    }
    assert "<audio" in Path("out/report.html").read_text()
    run("evaluate", "out/reference", "out/separated", "--json", "scores.json")
    ours, theirs = (
        json.loads(Path(p).read_text())
        for p in ("scores.json", "out/runs/separation/test/scores.json")
    )
    assert ours["overall"]["si_sdri"]["mean"] == pytest.approx(theirs["overall"]["si_sdri"]["mean"])
    assert "not empty" in fails("demo", "-o", "out", "--quick")
