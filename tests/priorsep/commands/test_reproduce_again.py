"""Running an experiment again after a change. Quick dummies stand for its processes."""

import json
import os
import random
import re
import shutil
import zlib
from pathlib import Path

import pytest
import yaml
from filelock import FileLock
from helpers import ROOT, fails, run

import cli
from priorsep.experiments import checksums
from priorsep.experiments.processes import Processes


def save(path, content):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(content if isinstance(content, str) else json.dumps(content))


def content(path):
    path = Path(path)
    if (path / "checkpoints").is_dir():
        return content(path / "checkpoints/last.ckpt")
    return path.read_text() if path.is_file() else str([*map(content, sorted(path.iterdir()))])


def recipe(path):
    settings = yaml.safe_load(Path(path).read_text())
    base = settings.pop("extends", None)
    return (recipe(Path(path).with_name(base)) if base else {}) | settings


class Dummies:
    """Like the real ones, a `fit` keeps a run that is there, and a script keeps its output."""

    def __init__(self):
        self.trained = []
        self.interrupts = False

    def run(self, call):
        if call.words[0] != "-m":
            script, source, output, *rest = call.words
            if not Path(output).exists():
                save(f"{output}/made", f"{content(script)} {content(source)} {rest}")
            return 0
        _, _, command, *words = call.words
        if command == "export":
            save(words[2], content(words[0]))
            return 0
        flags = {flag[2:]: value for flag, value in zip(words[::2], words[1::2], strict=True)}
        given = recipe(flags.pop("config")) | flags
        folder = Path(given.pop("trainer.default_root_dir"))
        given.pop("wandb.name", None)
        for key in given.keys() & {"data.root", "model.init_from", "model.models"}:
            given[key] = content(given[key])
        given["code"] = content(call.imports / "layers.py")
        made = zlib.crc32(str(sorted((key, str(value)) for key, value in given.items())).encode())
        if command == "test":
            save(folder / "test/config.yaml", "")
            save(folder / "test/scores.json", {"summary": {"method": {"score": made}}})
            return 0
        self.trained.append(folder.name)
        if not (folder / "checkpoints/last.ckpt").exists():
            save(folder / "checkpoints/last.ckpt", str(made))
        return int(self.interrupts)


@pytest.fixture
def dummies(monkeypatch):
    found = Dummies()
    monkeypatch.setattr(Processes, "run", lambda _, call: found.run(call))
    monkeypatch.setattr(os, "fsync", lambda _: None)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    return found


def write_study(**changes):
    """Write a study in which each keyword, 0 or 1, changes one thing."""
    x = dict.fromkeys(EDITS, 0) | changes
    for name in "AB":
        save(f"corpus-{name}/one.wav", f"{name}{x['file']}")
        Path(f"corpus-{name}/two.wav").unlink(missing_ok=True)
        if x["more_files"]:
            save(f"corpus-{name}/two.wav", name)
    save("study/render.py", f"# {x['script']}")
    save("study/own.py", "import layers")
    save("study/layers.py", f"# {x['code']}")
    save("study/base.yaml", {"model.class_path": "own.Module", "model.width": x["base"]})
    save("study/train.yaml", {"extends": "base.yaml", "model.lr": x["recipe"]})
    save("study/score.yaml", {"model.steps": x["test"]})
    corpus = Path(f"corpus-{'AB'[x['corpus']]}").absolute()

    def fit(folder, **flags):
        flags = {"trainer.default_root_dir": f"runs/{folder}", "wandb.name": x["name"], **flags}
        return {"fit": "train.yaml", "set": flags}

    def test(title, model):
        return {"test": "score.yaml", "title": title, "set": {"model.models": model}}

    seeds = {"each": {"seed": [1, 2 + x["each"]]}}
    extra = {"flag": 1} if x["flag"] else {}
    data = [
        {"link": f"{corpus}/*.wav", "to": "data/linked/{name}"},
        {"script": "render.py", "args": ["data/linked", "data/rendered", x["argument"]]},
    ]
    models = [
        fit("first-${seed}", seed="${seed}", **{"data.root": "data/rendered"}) | seeds,
        test("first", "runs/first-${seed}") | seeds,
        {"export": f"runs/first-{1 + x['export'] * (1 + x['each'])}", "to": "first.safetensors"},
        fit("tuned", **{"model.init_from": "first.safetensors"}, **extra),
        test("tuned", "runs/tuned"),
    ]
    apart = [
        {"link": str(corpus), "to": "data/whole"},
        fit("apart", **{"data.root": "data/whole"}),
        test("apart", "runs/apart"),
    ]
    experiments = {
        "data": {"stages": data},
        "models": {"needs": ["data"], "stages": models},
        "apart": {"stages": apart},
    }
    save("study/mine.yaml", experiments)


EDITS = "file more_files script code base recipe test corpus name each argument export flag".split()  # noqa: SIM905


@pytest.mark.parametrize("seed", range(2))
def test_each_printed_row_is_that_of_a_fresh_run(seed, dummies, capsys, monkeypatch):
    def rows(folder, *flags):
        status = cli.main(["reproduce", "study/mine.yaml", "--folder", folder, *flags])
        return status, set(re.findall(r"^\|.*", capsys.readouterr().out, re.M))

    rng = random.Random(seed)
    state = dict.fromkeys(EDITS, 0)
    for turn, edit in enumerate(["name", *rng.sample(EDITS, 7)]):
        state[edit] ^= 1
        write_study(**state)
        status, fresh = rows(f"fresh-{turn}")
        assert status == 0 and len(fresh) == 4
        if turn and rng.random() < 0.2:
            shutil.rmtree(rng.choice(sorted(Path("again").glob("runs/[aft]*"))))
        dummies.interrupts = rng.random() < 0.2
        flags = rng.choice([[], [], [], ["--only", "apart", "--redo"], ["--redo"]])
        assert rows("again", *flags)[1] <= fresh, (turn, edit)
        dummies.interrupts = False
        if rng.random() < 0.7:
            assert rows("again", "--redo") == (0, fresh), (turn, edit)
    assert rows("again", "--redo") == (0, fresh)
    dummies.trained.clear()
    assert rows("again") == (0, fresh) and not dummies.trained


@pytest.mark.parametrize(
    ("edit", "message", "trained"),
    [
        ("flag", "runs/tuned is out of date: flag was not set and is now 1", ["tuned"]),
        ("export", "first.safetensors is out of date: the command was export", ["tuned"]),
        ("argument", "data/rendered is out of date", ["first-1", "first-2", "tuned"]),
        ("file", "runs/apart is out of date: data/whole has changed", None),
        ("code", "the code of layers has changed", None),
        ("corpus", "data/whole leads to", None),
    ],
)
def test_a_change_is_named_and_redone_with_what_depends_on_it(
    edit, message, trained, dummies, capsys
):
    write_study()
    run("reproduce", "study/mine.yaml")
    old = {content(path) for path in Path("runs").glob("*/checkpoints/last.ckpt")}
    dummies.trained.clear()
    write_study(**{edit: 1})
    assert cli.main(["reproduce", "study/mine.yaml"]) == 1
    assert message in "".join(capsys.readouterr()) and not dummies.trained
    run("reproduce", "study/mine.yaml", "--redo")
    assert sorted(dummies.trained) == (trained or ["apart", "first-1", "first-2", "tuned"])
    assert old < {content(path) for path in Path("runs").rglob("last.ckpt")}


def test_what_changes_no_model_is_no_change(dummies):
    def study(root, **flags):
        stage = {"fit": "train.yaml", "set": {"data.root": root, **flags}}
        save("mine.yaml", {"a": {"stages": [stage]}})
        run("reproduce", "mine.yaml")

    write_study()
    shutil.copy("study/layers.py", ".")
    save("train.yaml", "model.lr: 0.001")
    study("corpus-A")
    shutil.copytree("corpus-A", "moved/corpus-A", copy_function=shutil.copy)
    save("train.yaml", "{}")
    study("moved/corpus-A", **{"model.lr": "1e-3", "data.num_workers": 3})
    assert len(dummies.trained) == 1


def test_a_script_that_names_no_output_counts_for_the_fits_after_it(dummies, monkeypatch):
    write_study()
    monkeypatch.setattr(Processes, "run", lambda _, c: c.words[0] == "-m" and dummies.run(c))
    save("study/mine.yaml", "a: {stages: [{script: render.py}, {fit: train.yaml}]}")
    run("reproduce", "study/mine.yaml")
    save("study/render.py", "# Edited.")
    fails("reproduce", "study/mine.yaml")
    assert "`render.py` before it has changed" in content("runs/records/mine-a.json")


def test_a_run_that_is_training_is_not_moved(dummies):
    write_study()
    run("reproduce", "study/mine.yaml", "--only", "apart")
    write_study(recipe=1)
    with FileLock("runs/apart/.lock"):
        fails("reproduce", "study/mine.yaml", "--only", "apart", "--redo")
    assert not Path("runs/old").exists()


@pytest.mark.parametrize("path", ["data/whole", "data/linked/one.wav", "first.safetensors"])
@pytest.mark.parametrize("is_link", [False, True])
def test_a_users_file_in_the_place_of_ours_stays(path, is_link, dummies, capsys):
    write_study()
    run("reproduce", "study/mine.yaml")
    Path(path).unlink()
    Path(path).symlink_to("not-mounted") if is_link else save(path, "mine")
    assert cli.main(["reproduce", "study/mine.yaml", "--redo"]) == 1
    assert f"{path} is in the way" in "".join(capsys.readouterr())
    assert os.readlink(path) == "not-mounted" if is_link else content(path) == "mine"


def test_what_a_release_left_is_kept_if_its_settings_hold(monkeypatch, caplog):
    calls = []
    monkeypatch.setattr(Processes, "run", lambda _, call: calls.append(call.words[2]) or 0)
    shutil.copytree(ROOT / "tests/stored/format-1/flow-tiny", "runs/flow-tiny")
    config = yaml.safe_load(Path("runs/flow-tiny/config.yaml").read_text())
    steps = config["trainer"]["max_steps"]
    save("flow.safetensors", "weights")
    command = "export runs/flow-tiny -o flow.safetensors --overwrite"
    done = {"command": command, "status": "done", "reason": "", "seconds": 1.0}
    save("runs/records/mine-a.json", {"format": 1, "stages": [done]})

    def study(steps):
        fit = {"fit": "flow/tiny", "set": {"trainer.max_steps": steps}}
        export = {"export": "runs/flow-tiny", "to": "flow.safetensors"}
        save("mine.yaml", {"a": {"stages": [fit, export]}})
        return "reproduce", "mine.yaml"

    assert f"trainer.max_steps was {steps} and is now 999" in fails(*study(999))
    run(*study(steps))
    assert calls == ["fit", "export"] and not Path("runs/old").exists()


def test_an_edit_that_keeps_a_files_size_and_time_is_seen(monkeypatch):
    monkeypatch.setattr(checksums, "SETTLED", -1)
    save("corpus/a.wav", "one")
    Path("corpus/loop").symlink_to(".")
    before = checksums.checksum(Path("corpus"))
    stat = os.stat("corpus/a.wav")
    while os.stat("corpus/a.wav").st_ctime_ns == stat.st_ctime_ns:
        save("corpus/a.wav", "two")
        os.utime("corpus/a.wav", ns=(stat.st_atime_ns, stat.st_mtime_ns))
    assert checksums.checksum(Path("corpus")) != before


def test_a_title_with_dots_and_a_subpackage_are_inputs_too():
    def state():
        return checksums.checksum(Path("corpus")), checksums.own_code(["mine"], Path())

    save("corpus/a.wav", "one")
    save("mine/__init__.py", "")
    before = state()
    save("corpus/.DS_Store", "")
    assert state() == before
    save("corpus/...And Justice/.38 Special.wav", "two")
    save("mine/layers/block.py", "# New.")
    assert state()[0] != before[0] and state()[1] != before[1]


def test_a_fit_is_not_told_to_continue_another_run():
    save("mine.yaml", "a: {stages: [{fit: flow/tiny, set: {ckpt_path: runs/other}}]}")
    assert "model.init_from" in fails("reproduce", "mine.yaml")


def test_a_large_corpus_is_told_by_sizes_and_times(monkeypatch):
    monkeypatch.setattr(checksums, "LARGE", 2)
    save("corpus/checkpoints/a.wav", "one")
    before = checksums.checksum(Path("corpus"))
    os.utime("corpus/checkpoints/a.wav", (0, 0))
    assert before not in ("", checksums.checksum(Path("corpus")))
