import json
import os
import shutil
import signal
import sys
import threading
import time
from pathlib import Path

import pytest
from helpers import ROOT, fails, finish, run, start, write
from reproducing import reproduce

from priorsep.experiments import places
from priorsep.experiments.footprint import run_folder
from priorsep.experiments.planning import ExperimentId, Plan
from priorsep.experiments.processes import Processes
from priorsep.experiments.reading import Stage
from priorsep.models.flow import FlowPrior


def save(text, path="mine.yaml"):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text, encoding="utf-8")
    return path


def statuses(name, folder="."):
    record = json.loads(Path(folder, "runs/records", f"{name}.json").read_text(encoding="utf-8"))
    return [stage["status"] for stage in record["stages"]]


@pytest.fixture
def calls(monkeypatch):
    """Every process that would start. Those whose words hold `bad` fail."""
    seen = []

    def pretend(self, call):
        seen.append(" ".join(call.words))
        return int("bad" in call.words)

    monkeypatch.setattr(Processes, "run", pretend)
    return seen


@pytest.mark.slow
def test_a_users_file_with_spaces_in_its_paths(capsys):
    write("my solos/one/take.wav")
    save("""
        prepare:
          stages: [{link: "${solos}/*/*.wav", to: "linked/{parent}-{name}"}]
        all:
          needs: [prepare]
          stages:
            - {fit: flow/tiny, set: {trainer.max_steps: 1, trainer.default_root_dir: my run}}
            - {export: my run, to: my model.safetensors}
            - {test: separate/flow-tiny, title: Mine, set: {model.models: [my model.safetensors]}}
    """)
    reproduce("mine.yaml", "--value", "solos=my solos")
    assert Path("linked/one-take.wav").samefile("my solos/one/take.wav")
    scores = json.loads(Path("runs/results/mine-all/test/scores.json").read_text(encoding="utf-8"))
    lines = capsys.readouterr().out.splitlines()[-3:]
    assert lines[0].startswith(f"| Mine | 3 | {scores['overall']['si_sdri']['mean']:z.1f} [")
    assert "times real time" in lines[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: {stages: [{fitt: flow/tiny}]}", "Did you mean 'fit'"),
        ("a: {stages: [{fit: a, test: b}]}", "exactly one"),
        ("a: {stages: [{export: run}]}", "needs `to`"),
        ("a: {stages: [{fit: a, each: {source: saw}}]}", "each is"),
        ("a: {stages: [{fit: a, each: {source: []}}]}", "each.source is empty"),
        ("a: {stages: [{fit: a, each: {seed: [0, 1]}}]}", "each.seed changes nothing"),
        ("a: {stages: [{fit: '${size}'}]}", "--value size="),
        ("a: {stages: [], needs: [a]}", "needs itself"),
        ("a: {stages: []}\na: {stages: []}", "a is given twice"),
        ("a: {stages: [{fit: '${a}', each: {a: [1, 1]}}]}", "lists a value twice"),
        ("a: {stages: [{command: fit}]}", "write `fit: RECIPE`"),
        ("a: {stages: [{fit: flow/tiny}, {test: flow/tinny}]}", "no such config"),
        ("a: {stages: [{export: a, to: m.onnx}, {export: b, to: ./m.onnx}]}", "would write m.onnx"),
        ("a: {stages: [{export: a, to: mine.yaml}]}", "mine.yaml is in the way"),
        (
            "a: {stages: [{fit: flow/tiny}]}\nb: {stages: [{fit: flow/tiny, set: {compile: 1}}]}",
            "would train in runs/flow-tiny",
        ),
        ("a: [fit]", "list of `stages`"),
        ("", "list of `stages`"),
        ("a: {stages: [{fit: flow/tiny}, {script: none.py}]}", "the script none.py is neither"),
        (
            "a: {stages: [{fit: flow/tiny, each: {n: [0, 1]}, set: {seed_everything: '${n}'}}]}",
            "would train in runs/flow-tiny; set trainer.default_root_dir",
        ),
    ],
)
def test_mistakes_are_refused_before_anything_runs(text, message, calls):
    assert message in fails("reproduce", save(text))
    assert not calls


def test_repeats_and_stages_beside_them_form_one_group():
    stages = "[{fit: '${a}', each: {a: [x, y]}}, {fit: z, beside: true}, {fit: last}]"
    groups = Plan([ExperimentId(Path(save(f"a: {{stages: {stages}}}")), "a")], {}).groups
    assert [[step.stage.fit for step in group] for group in groups] == [["x", "y", "z"], ["last"]]


def test_results_are_named_by_their_variables_and_never_replaced(calls):
    save("", "look.py")
    for recipe in ("a", "separate/b", "c"):
        save("{}", recipe)
    text = """
        table:
          stages:
            - {test: a, each: {seed: [0, 1], gain: [-0.5]}, args: ["${seed}", "${gain}"]}
            - {test: separate/b}
            - {test: separate/b, title: "Flow + NMF"}
            - {test: c, title: Own, set: {trainer.default_root_dir: elsewhere}}
            - {script: look.py, args: [runs/results/table-b/test/scores.json]}
    """
    names = ["table-b", "table-flow-nmf", *(f"table-seed-{n}-gain-minus-0.5" for n in (0, 1))]
    run("reproduce", save(text, "table.yaml"))
    assert sorted(os.listdir("runs/results")) == names
    assert calls[-2].count("default_root_dir elsewhere") == calls[-2].count("default_root_dir")
    run("reproduce", "table.yaml")
    assert {f"{name}-run-2" for name in names} < set(os.listdir("runs/results"))
    assert Path(calls[-1].split()[-1]) == Path("runs/results/table-b-run-2/test/scores.json")


@pytest.mark.parametrize(
    "values",
    ["08, 09, 010", "1.1, 1.10", "true, false", "null, 0.064", "no, 1:30, 1e-3, 1_0, A, a"],
)
def test_values_are_taken_as_typed(values, calls):
    stage = f"test: flow/tiny, each: {{x: [{values}]}}, set: {{x: '${{x}}', y: 1.10}}, args: [010]"
    run("reproduce", save(f"a: {{stages: [{{{stage}}}]}}"))
    typed = values.split(", ")
    assert all(f"--x {x} --y 1.10 010 " in call for x, call in zip(typed, calls, strict=True))
    assert len({name.lower() for name in os.listdir("runs/results")}) == len(typed)


def test_no_stage_is_dropped_and_a_shared_fit_runs_once(calls):
    save("", "change.py")
    save("""
        a: {stages: [&fit {fit: flow/tiny}, &test {test: flow/tiny}]}
        b: {needs: [a], stages: [*fit, *test, &script {script: change.py}, *test, *script, *test]}
    """)
    run("reproduce", "mine.yaml")
    assert statuses("mine-b") == 6 * ["done"] and len(calls) == 2 + 5


def test_limits_and_a_diamond(calls):
    each = {name: list(range(10)) for name in "abcdefgh"}
    stage = {"test": "flow/tiny", "each": each, "args": [f"${{{name}}}" for name in each]}
    assert "past the limit" in fails("reproduce", save(json.dumps({"a": {"stages": [stage]}})))
    stage = {"test": "flow/tiny", "each": {"a": ["x" * 50_000]}, "title": "${a}" * 1000}
    assert "past the limit" in fails("reproduce", save(json.dumps({"a": {"stages": [stage]}})))
    stages = [{"command": "inspect", "args": ["vctk", "corpus"]}]
    chain = {f"e{n}": {"needs": [f"e{n + 1}"], "stages": stages} for n in range(1500)}
    assert "past the limit" in fails("reproduce", save(json.dumps(chain)))
    diamond = {
        f"e{n}": {"needs": [f"e{k}" for k in range(n)[-2:]], "stages": stages} for n in range(60)
    }
    run("reproduce", save(json.dumps(diamond)), "--only", "e59")
    assert len(calls) == 60


def test_only_what_needs_a_failed_stage_is_skipped(calls, capsys):
    save("", "make.py")
    save("""
        models:
          stages:
            - {fit: flow/tiny, set: {wandb.name: bad}}
            - {fit: flow/tiny, set: {data.source: saw}}
            - {test: separate/flow-tiny, title: The recipe names the failed run}
            - {test: separate/flow-tiny, set: {model.models: [runs/flow-tiny-saw]}}
            - {export: runs/flow-tiny/checkpoints/last.ckpt, to: half-trained.safetensors}
            - {command: sample, args: [--model=half-trained.safetensors]}
        later:
          needs: [models]
          stages: [{fit: posterior/tiny}]
        data:
          stages:
            - {script: make.py, args: [data/songs/train, runs/flow-tiny-saw, bad]}
            - {fit: lqvae/tiny, set: {data.root: data/songs}}
            - {fit: instglow/tiny, set: {model.init_from: runs/flow-tiny-saw}}
        unknown-output:
          stages: [{script: make.py, args: [bad]}, {fit: dds/tiny}]
        apart:
          stages: [{fit: predictor/tiny}]
    """)
    fails("reproduce", "mine.yaml")
    assert statuses("mine-models") == ["failed", "done", "skipped", "done", "skipped", "skipped"]
    assert statuses("mine-later") == ["skipped"]
    assert statuses("mine-data") == ["failed", "skipped", "done"]
    assert statuses("mine-unknown-output") == ["failed", "skipped"]
    assert statuses("mine-apart") == ["done"]
    assert len(calls) == 7
    assert "Skipped: fit --config posterior/tiny\n  it needs `fit --config flow/tiny " in (
        capsys.readouterr().out
    )


def test_a_measure_that_is_not_finite_has_a_row_and_stops_nothing(monkeypatch, capsys):
    def score(self, call):
        folder = call.words[call.words.index("--trainer.default_root_dir") + 1]
        save("", f"{folder}/test/config.yaml")
        save('{"summary": {"flow": {"loss": null, "nll": 0.5}}}', f"{folder}/test/scores.json")
        return 0

    monkeypatch.setattr(Processes, "run", score)
    run("reproduce", save("a: {stages: [{test: flow/tiny, title: A}, {test: flow/tiny}]}"))
    assert "| A | flow | n/a | 0.500 |" in capsys.readouterr().out
    assert statuses("mine-a") == ["done", "done"]


def test_the_runner_knows_where_fit_trains(tiny_runs):
    stages = [Stage(fit="flow/tiny"), Stage(fit="predictor/tiny")]
    stages += [Stage(fit="predictor/tiny", args=["--data.source=square"])]
    folders = {run_folder(stage) for stage in stages}
    assert len(folders) == 3
    assert all((tiny_runs.parent / folder / "checkpoints").is_dir() for folder in folders)


@pytest.mark.slow
def test_a_diverged_chain_is_a_result_and_diverged_training_a_failure(capsys, monkeypatch):
    shutil.copytree(ROOT / "tests/stored/format-1/flow-tiny", "runs/flow-tiny")
    monkeypatch.setattr(FlowPrior, "score", lambda self, x, level: 1e6 * x)
    save("""
        chain:
          stages:
            - test: separate/flow-tiny
              set: {model.solver.schedule: sgld, model.solver.clip: null}
            - {link: runs/results/mine-chain/test/report.html, to: report.html}
        next:
          needs: [chain]
          stages: [{export: runs/flow-tiny, to: flow.safetensors}]
        training:
          stages:
            - fit: flow/tiny
              set: {model.optimization.lr: 1000, trainer.default_root_dir: wild}
    """)
    reproduce("mine.yaml", "--only", "next")
    assert statuses("mine-chain") == ["diverged", "skipped"] and statuses("mine-next") == ["done"]
    assert "chain diverged by step" in Path("runs/results/mine-chain/diverged.json").read_text()
    assert "Diverged: test --config separate/flow-tiny" in capsys.readouterr().out
    reproduce("mine.yaml", "--only", "training", status=1)
    assert statuses("mine-training") == ["failed"] and "finite" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("visible", "devices", "jobs", "at_once", "each"),
    [
        ("3,5,GPU-7", "auto", [], 3, 1),
        ("3,5,GPU-7", "auto", ["--jobs", 2], 2, 1),
        ("3", "auto", ["--jobs", 2], 1, 1),
        ("0,1,2,3,4", 2, [], 2, 2),
        ("0,1", -1, [], 1, 2),
    ],
)
def test_each_job_has_its_own_gpus(visible, devices, jobs, at_once, each, monkeypatch):
    busy = []
    counts = []
    together = threading.Barrier(at_once, timeout=20)

    def train(self, call):
        own = call.variables["CUDA_VISIBLE_DEVICES"].split(",")
        assert len(own) == each and set(own) <= set(visible.split(",")) - set(busy)
        busy.extend(own)
        together.wait()
        time.sleep(0.01)
        counts.append(len(busy) // each)
        for name in own:
            busy.remove(name)
        return 0

    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    monkeypatch.setattr(Processes, "run", train)
    flags = f"{{trainer.devices: {devices}, trainer.default_root_dir: 'run-${{n}}'}}"
    save(f"a: {{stages: [{{fit: flow/tiny, each: {{n: [1, 2, 3, 4, 5, 6]}}, set: {flags}}}]}}")
    run("reproduce", "mine.yaml", *jobs)
    assert len(counts) == 6 and max(counts) == at_once


def test_scripts_are_found_beside_the_file_and_among_ours(monkeypatch):
    for name in ("scripts/a.py", "scripts/figures/b.py", "own/a.py"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).touch()
    monkeypatch.setattr(places, "PACKAGE", Path.cwd() / "priorsep")
    assert places.find_script("a.py", Path("own")).samefile("own/a.py")
    assert places.find_script("a.py", Path()).samefile("scripts/a.py")
    assert places.find_script("figures/b.py", Path()).samefile("scripts/figures/b.py")


def test_an_installed_package_runs_its_own_files_and_scripts(calls, monkeypatch):
    shutil.copytree(ROOT / "experiments", "site/priorsep/experiment_files/experiments")
    save("", "site/scripts/figures/draw_flow_figures.py")  # Another package's.
    monkeypatch.setattr(places, "PACKAGE", Path.cwd() / "site/priorsep")
    assert "draw_flow_figures.py is neither in" in fails("reproduce", "papers/flow")
    assert not calls
    shutil.copytree(ROOT / "scripts", "site/priorsep/experiment_files/scripts")
    found = places.find_script("figures/draw_flow_figures.py", Path())
    assert found.is_relative_to(Path.cwd() / "site/priorsep")
    run("reproduce", "flow", "--only", "pair")
    assert [call.split()[:3] for call in calls] == [
        ["-m", "priorsep_cli", command] for command in ("fit", "fit", "test")
    ]


def test_real_processes_find_what_is_beside_the_file_and_report_their_errors():
    save("import priorsep, pathlib, sys; pathlib.Path(sys.argv[1]).touch()", "study/make.py")
    stages = "[{command: reproduce, args: [none.yaml]}, {script: make.py, args: [made.txt]}]"
    save(f"a: {{stages: {stages}}}", "study/mine.yaml")
    output = finish(start("reproduce", "study/mine.yaml", "--folder", "out", PYTHONPATH=""), 1)
    assert "Failed: reproduce none.yaml\n  unknown experiment file 'none'" in output
    assert Path("out/made.txt").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="SIGTERM cannot be caught")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_signal_reaches_the_stage_and_starts_no_other(name):
    waits = """
import pathlib, signal, sys, time
signal.signal(signal.SIGTERM, lambda *_: sys.exit(pathlib.Path("saved").touch()))
print("ready", flush=True)
time.sleep(60)
"""
    save(waits, "wait.py")
    save("a: {stages: [{script: wait.py, args: [a.txt]}, {link: wait.py, to: linked}]}")
    process = start("reproduce", "mine.yaml")
    assert "ready\n" in iter(process.stdout.readline, "")
    process.send_signal(signal.Signals[name])
    finish(process, 128 + signal.Signals[name])
    assert statuses("mine-a") == ["failed"]
    assert Path("saved").exists() and not Path("linked").exists()
