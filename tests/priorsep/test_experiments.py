"""Every file in experiments/ parses, and the papers' run at tiny size."""

import json
from pathlib import Path

import pytest
from helpers import ROOT, csv_rows, finish, start
from reproducing import reproduce

from lightning_modules.command_line import program
from lightning_modules.command_line.arguments import expand_configs
from priorsep._experiments.places import find_script, shipped_files
from priorsep._experiments.planning import ExperimentId, plan
from priorsep._experiments.reading import VARIABLE, read
from priorsep.commands.parser import build_parser

FILES = shipped_files()
ALL = {
    f"{key}:{name}": ExperimentId(path, name) for key, path in FILES.items() for name in read(path)
}


def planned(name):
    text = "".join(path.read_text(encoding="utf-8") for path in FILES.values())
    values = dict.fromkeys(VARIABLE.findall(text), "somewhere")
    return [step.stage for group in plan(ALL[name], values) for step in group]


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


def run_tiny(file):
    reproduce(file, "--tiny", "--folder", ".")


def scores(name):
    return json.loads(Path("runs/results", name, "test/scores.json").read_text(encoding="utf-8"))


@pytest.mark.slow
def test_the_thesis():
    run_tiny("papers/flow")
    figures = {path.name for path in Path("runs/figures").iterdir()}
    assert figures == {f"flow-{number}.png" for number in (12, 13, 14, 16)}
    rows = csv_rows("runs/results/flow-noise-likelihoods-at-six-noise-levels/test/diagnostics.csv")
    for table, inputs in {"cross_likelihood": 4, "added_noise": 6, "constant": 2}.items():
        cells = {(r["prior"], r["prior_noise"], r["input"]) for r in rows if r["table"] == table}
        assert len(cells) == 4 * 6 * inputs


@pytest.mark.slow
def test_the_predictors_paper(ffmpeg):
    run_tiny("papers/predictor")
    assert list(scores("predictor-table-1")["summary"]) == ["speech", "piano"]
    folder = Path("runs/results/predictor-table-1/test")
    stimuli = {path.stem for path in folder.glob("listening/*/piano/*")}
    assert {"reference", "anchor", "Langevin", "ideal-ratio-mask-oracle"} <= stimuli


@pytest.mark.slow
def test_instglows_paper(ffmpeg):
    run_tiny("papers/instglow")
    assert any(Path("runs/results").glob("instglow-musdb-nlls-*/test/nll_box_plot.png"))
    assert "museval_sdr" in scores("instglow-musdb-gamma-0.001")["summary"]["accompaniment"]
    assert list(scores("instglow-slakh-gamma-0.001")["summary"]) == [
        "bass",
        "drums",
        "guitar",
        "piano",
    ]
    assert list(scores("instglow-lqvae")["summary"]) == ["vocals", "accompaniment"]


@pytest.mark.slow
def test_the_lqvaes_paper(ffmpeg):
    run_tiny("papers/lqvae")
    tables = ["first-drums-second-bass", "first-drums-second-guitar", "first-guitar-second-bass"]
    names = [*(f"lqvae-tables-1-2-{pair}" for pair in tables), "lqvae-table-3"]
    pairs = ["+".join(scores(name)["summary"]) for name in names]
    assert pairs == ["drums+bass", "drums+guitar", "guitar+bass", "drums+piano"]
    wanted = {"rejection, α = 0.5", "rejection, α = 1", "best candidate, decoded (oracle)"}
    assert wanted <= scores(names[0])["baselines"].keys()


@pytest.mark.slow
def test_the_plot_of_training_time(capsys):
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
              args: [plots/time.png, runs/results/mine-all-steps-10, runs/results/mine-all-steps-5]
    """)
    reproduce("mine.yaml")
    short, long = (scores(f"mine-all-steps-{n}")["overall"]["si_sdri"]["mean"] for n in (5, 10))
    lines = capsys.readouterr().out.splitlines()[-2:]
    assert lines[0].startswith(f"flow, 5 steps: {short:.1f} dB")
    assert lines[1].startswith(f"flow, 10 steps: {long:.1f} dB")
    assert Path("plots/time.png").read_bytes().startswith(b"\x89PNG")


def test_the_program_names_what_it_leaves_out():
    process = start("papers/flow", "--dry-run", script=ROOT / "scripts/reproduce")
    output = finish(process, status=1)
    assert "fit --config flow/paper-noise --model.network.noise_level 0.359" in output
    assert "Left out musdb: pass --value musdb=PATH" in output
