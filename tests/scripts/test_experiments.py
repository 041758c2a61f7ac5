"""Every file in experiments/ parses, and the papers' run at tiny size."""

import json
import runpy
import sys
from pathlib import Path

import pytest
from helpers import ROOT, csv_rows, finish, start, write
from stages import Runner

import cli
import experiments
from lightning_modules.command_line import program
from lightning_modules.command_line.arguments import expand_configs
from priorsep import UserError
from priorsep._experiments.places import find_script
from priorsep.commands.parser import build_parser

ALL = [f"{file}:{name}" for file in experiments.files() for name in experiments.read(file)]


def planned(name):
    text = "".join(path.read_text(encoding="utf-8") for path in experiments.files().values())
    values = dict.fromkeys(experiments.VARIABLE.findall(text), "somewhere")
    return [stage for group in experiments.plan(name, values) for stage in group]


@pytest.fixture(scope="module")
def parse():
    """Check the words of a `fit` or a `test` with the program's parser, which is built once."""
    parsers = []

    class Stop(program.Program):
        def parse_arguments(self, parser, args):
            parsers.append(self._parser("fit"))
            raise SystemExit

    with pytest.raises(SystemExit):
        Stop(["fit"])
    seen = set()

    def check(words):
        if tuple(words) not in seen:
            parsers[0].parse_args(expand_configs(words)[0][1:])
            seen.add(tuple(words))

    return check


@pytest.mark.parametrize("name", ALL)
def test_every_stage_parses(name, parse):
    for stage in planned(name):
        if stage.fit or stage.test:
            parse(stage.words())
        elif stage.script:
            assert find_script(stage.script, Path()).is_file()
        elif not stage.link:
            build_parser().parse_args(stage.words())


def test_the_parser_of_that_test_refuses_a_wrong_flag(parse):
    with pytest.raises(Exception, match="widht"):
        parse(["fit", "--config", "flow/tiny", "--model.network.widht", "3"])


@pytest.fixture
def runner(monkeypatch):
    def in_this_process(script, words):
        if script.name == "cli.py":
            assert cli.main(words) == 0, words
        else:
            monkeypatch.setattr(sys, "argv", [str(script), *words])
            runpy.run_path(str(script), run_name="__main__")

    return Runner(execute=in_this_process)


def run_tiny(runner, file):
    for name in experiments.read(file):
        runner.run(experiments.plan(f"{file}:{name}", {}, tiny=True), name)


def scores(name):
    return json.loads(Path("runs/results", name, "test/scores.json").read_text(encoding="utf-8"))


def test_the_thesis(runner):
    run_tiny(runner, "papers/flow")
    figures = {path.name for path in Path("runs/figures").iterdir()}
    assert figures == {f"flow-{number}.png" for number in (12, 13, 14, 16)}
    rows = csv_rows("runs/results/noise/test/diagnostics.csv")
    for table, inputs in {"cross_likelihood": 4, "added_noise": 6, "constant": 2}.items():
        cells = {(r["prior"], r["prior_noise"], r["input"]) for r in rows if r["table"] == table}
        assert len(cells) == 4 * 6 * inputs


def test_the_predictors_paper(runner, ffmpeg):
    run_tiny(runner, "papers/predictor")
    assert list(scores("table-1")["summary"]) == ["speech", "piano"]
    stimuli = {path.stem for path in Path("runs/results/table-1/test").glob("listening/*/piano/*")}
    assert {"reference", "anchor", "Langevin", "ideal-ratio-mask-oracle"} <= stimuli


def test_instglows_paper(runner, ffmpeg):
    run_tiny(runner, "papers/instglow")
    assert Path("runs/results/musdb/test/nll_box_plot.png").exists()
    assert "museval_sdr" in scores("musdb-3")["summary"]["accompaniment"]
    assert list(scores("slakh-2")["summary"]) == ["bass", "drums", "guitar", "piano"]
    assert list(scores("lqvae")["summary"]) == ["vocals", "accompaniment"]


def test_the_lqvaes_paper(runner, ffmpeg):
    run_tiny(runner, "papers/lqvae")
    names = ["tables-1-2", "tables-1-2-2", "tables-1-2-3", "table-3"]
    pairs = ["+".join(scores(name)["summary"]) for name in names]
    assert pairs == ["drums+bass", "drums+guitar", "guitar+bass", "drums+piano"]
    wanted = {"rejection, α = 0.5", "rejection, α = 1", "best candidate, decoded (oracle)"}
    assert wanted <= scores("tables-1-2")["baselines"].keys()


def test_the_plot_of_training_time(runner, capsys):
    Path("mine.yaml").write_text("""
        all:
          stages:
            - fit: flow/tiny
              each: {steps: [10, 5]}
              set: {trainer.max_steps: "${steps}", trainer.default_root_dir: "run-${steps}"}
            - test: separate/flow-tiny
              each: {steps: [10, 5]}
              set: {model.models: ["run-${steps}"]}
            - script: draw_training_time.py
              args: [plots/time.png, runs/results/all, runs/results/all-2]
    """)
    runner.run(experiments.plan("mine.yaml:all", {}), "all")
    short, long = (scores(name)["overall"]["si_sdri"]["mean"] for name in ("all-2", "all"))
    lines = capsys.readouterr().out.splitlines()[-2:]
    assert lines[0].startswith(f"flow, 5 steps: {short:.1f} dB")
    assert lines[1].startswith(f"flow, 10 steps: {long:.1f} dB")
    assert Path("plots/time.png").read_bytes().startswith(b"\x89PNG")


def test_a_users_file_with_spaces_in_its_paths(runner):
    write("my solos/one/take.wav")
    Path("mine.yaml").write_text("""
        prepare:
          stages: [{link: "${solos}/*/*.wav", to: "linked/{parent}-{name}"}]
        all:
          needs: [prepare]
          stages:
            - {fit: flow/tiny, set: {trainer.max_steps: 1, trainer.default_root_dir: my run}}
            - {export: my run, to: my model.safetensors}
            - {test: separate/flow-tiny, title: Mine, set: {model.models: [my model.safetensors]}}
    """)
    lines = runner.run(experiments.plan("mine.yaml:all", {"solos": "my solos"}), "all")
    assert Path("linked/one-take.wav").samefile("my solos/one/take.wav")
    assert lines[0].startswith(f"| Mine | 3 | {scores('all')['overall']['si_sdri']['mean']:z.1f} [")
    assert "times real time" in lines[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: {stages: [{fitt: flow/tiny}]}", "Did you mean 'fit'"),
        ("a: {stages: [{fit: a, test: b}]}", "exactly one"),
        ("a: {stages: [{export: run}]}", "needs `to`"),
        ("a: {stages: [{fit: a, each: {source: saw}}]}", "each is"),
        ("a: {stages: [{fit: '${size}'}]}", "--value size="),
        ("a: {stages: [], needs: [a]}", "needs itself"),
        ("a: [fit]", "list of `stages`"),
    ],
)
def test_mistakes(text, message):
    Path("mine.yaml").write_text(text)
    with pytest.raises(UserError, match=message):
        experiments.plan("mine.yaml:a", {})


def test_repeats_and_stages_beside_them_form_one_group():
    stages = "[{fit: '${a}', each: {a: [x, y]}}, {fit: z, beside: true}, {fit: last}]"
    Path("mine.yaml").write_text(f"a: {{stages: {stages}}}")
    groups = experiments.plan("mine.yaml:a", {})
    assert [[stage.fit for stage in group] for group in groups] == [["x", "y", "z"], ["last"]]


def test_the_program_names_what_it_leaves_out():
    process = start("papers/flow", "--dry-run", script=ROOT / "scripts/reproduce")
    output = finish(process, status=1)
    assert "fit --config flow/paper-noise --model.network.noise_level 0.359" in output
    assert "Left out musdb: pass --value musdb=PATH" in output
