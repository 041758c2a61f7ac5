"""Every file in experiments/ parses, and the papers' run at tiny size."""

import json
import re
from pathlib import Path

import pytest
import yaml
from helpers import ROOT, csv_rows, finish, start
from reproducing import published, reproduce

from lightning_modules.command_line import program
from lightning_modules.command_line.configs import expand_configs
from priorsep.commands.parser import build_parser
from priorsep.errors import DivergenceError
from priorsep.experiments.checks import faults
from priorsep.experiments.footprint import as_far_as_written
from priorsep.experiments.keeping import Keeper
from priorsep.experiments.places import find_script, shipped_files
from priorsep.experiments.planning import ExperimentId, Plan
from priorsep.experiments.reading import VARIABLE, read
from priorsep.experiments.records import new_record
from priorsep.solvers import Langevin

FILES = shipped_files()
ALL = {
    f"{key}:{name}": ExperimentId(path, name) for key, path in FILES.items() for name in read(path)
}
TEXT = "".join(path.read_text(encoding="utf-8") for path in FILES.values())
VALUES = dict.fromkeys(VARIABLE.findall(TEXT), "somewhere")


def planned(name):
    return [step.stage for step in Plan([ALL[name]], VALUES).steps]


@pytest.mark.parametrize("tiny", [False, True])
def test_no_stage_of_a_file_takes_anothers_folder(tiny):
    for path in FILES.values():
        steps = Plan([one for one in ALL.values() if one.file == path], VALUES, tiny).steps
        assert not list(faults(steps, Keeper(steps, redo=False)))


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


@pytest.mark.slow
@pytest.mark.parametrize("name", ALL)
def test_every_stage_parses(name, parse):
    for stage in planned(name):
        if stage.fit or stage.test:
            parse(as_far_as_written(stage).words())
        elif stage.script:
            assert find_script(stage.script, Path()).is_file()
        elif stage.compare:
            build_parser().parse_args([*stage.words(), "RESULT"])
        elif not stage.link:
            build_parser().parse_args(stage.words())


def test_the_parser_of_that_test_refuses_a_wrong_flag(parse):
    with pytest.raises(Exception, match="widht"):
        parse(["fit", "--config", "flow/tiny", "--model.network.widht", "3"])


def run_tiny(file):
    reproduce(file, "--tiny", "--folder", ".")


def scores(name, split="test"):
    return json.loads(Path("runs/results", name, split, "scores.json").read_bytes())


@pytest.mark.slow
def test_the_thesis(monkeypatch):
    """A chain may diverge, and every figure must still be made."""
    forward = Langevin.forward

    def diverge_once(*_):
        monkeypatch.setattr(Langevin, "forward", forward)
        raise DivergenceError("the chain diverged")

    monkeypatch.setattr(Langevin, "forward", diverge_once)
    run_tiny("papers/flow")
    figures = {path.name for path in Path("runs/figures").iterdir()}
    assert figures == {f"flow-{number}.png" for number in (12, 13, 14, 16)}
    rows = csv_rows("runs/results/flow-noise-likelihoods-at-six-noise-levels/test/diagnostics.csv")
    for table, inputs in {"cross_likelihood": 4, "added_noise": 6, "constant": 2}.items():
        cells = {(r["prior"], r["prior_noise"], r["input"]) for r in rows if r["table"] == table}
        assert len(cells) == 4 * 6 * inputs
    lines = published()
    assert len(lines) == 8 * 16 + 4 * 30 + 2
    assert lines["Langevin sampling", "noiseless priors", "ToyData"][1] == "diverged"
    assert float(lines["Langevin sampling", "fine-tuned priors", "ToyData"][1]) < 120
    key = ("cross_likelihood", "saw", "0.027", "square")
    (row,) = [r for r in rows if (r["table"], r["prior"], r["prior_noise"], r["input"]) == key]
    ours = [f"{float(row[column]):.1e}" for column in ("value", "with_log_determinant")]
    assert lines["table 6, σ = 0.027", "saw", "square"] == ["-6.8e+01", *ours]


@pytest.mark.slow
def test_the_predictors_paper(ffmpeg):
    run_tiny("papers/predictor")
    assert list(scores("predictor-table-1")["summary"]) == ["speech", "piano"]
    folder = Path("runs/results/predictor-table-1/test")
    stimuli = {path.stem for path in folder.glob("listening/*/piano/*")}
    assert {"reference", "anchor", "Langevin", "ideal-ratio-mask-oracle"} <= stimuli
    lines = published()
    ours = scores("predictor-table-1")["summary"]["piano"]["si_sdr"]["mean"]
    assert lines["table I", "piano", "DPSS"] == ["19.59", f"{ours:z.2f}"] and len(lines) == 9
    assert lines["table I", "piano", "PNF"] == ["12.87", "not run"]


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
    lines = published()
    assert len(lines) == 2 * 9 + 2 + (9 + 4 * 7)
    ours = scores("instglow-slakh-gamma-0.001")
    median = ours["summary"]["drums"]["museval_sdr"]["median"]
    assert lines["table I, Slakh2100", "InstGlow-MAP", "drums"] == ["5.95", f"{median:z.2f}"]
    assert json.dumps(ours).count("checkpoints/last.ckpt") >= 4


@pytest.mark.slow
def test_the_lqvaes_paper(ffmpeg):
    run_tiny("papers/lqvae")
    tables = ["first-drums-second-bass", "first-drums-second-guitar", "first-guitar-second-bass"]
    names = [*(f"lqvae-tables-1-2-{pair}" for pair in tables), "lqvae-table-3"]
    pairs = ["+".join(scores(name)["summary"]) for name in names]
    assert pairs == ["drums+bass", "drums+guitar", "guitar+bass", "drums+piano"]
    wanted = {"rejection, α = 0.5", "rejection, α = 1", "best candidate, decoded (oracle)"}
    assert wanted <= scores(names[0])["baselines"].keys()
    lines = published()
    assert len(lines) == (5 + 7) * 6 + 3 * 2
    tried = {s: scores(f"lqvae-sigma-sigma-{s}", "validation")["overall"] for s in (0.1, 0.4, 1.6)}
    for name in names:
        config = yaml.safe_load(Path("runs/results", name, "test/config.yaml").read_bytes())
        used = config["model"]["init_args"]["solver"]["init_args"]["sigma"]
        assert used == max(tried, key=lambda sigma: tried[sigma]["museval_sdr"]["mean"])
    methods = ["rejection, α = 1", "rejection, α = 1, against decoded references"]
    summaries = [scores(names[2])["baselines"][method]["summary"] for method in methods]
    ours = [f"{summary['bass']['museval_sdr']['mean']:z.2f}" for summary in summaries]
    assert lines["table 2", "α = 1", "bass from guitar + bass"] == ["5.35", *ours]


@pytest.mark.slow
def test_isdm_beside_our_solver(ffmpeg):
    run_tiny("papers/diffusion")
    for name in ("isdm", "admm"):
        assert list(scores(f"diffusion-slakh-{name}")["summary"]) == [
            "bass",
            "drums",
            "guitar",
            "piano",
        ]
        config = Path(f"runs/results/diffusion-slakh-{name}/test/config.yaml").read_text()
        assert f"method: {name}" in config


def test_no_prior_waits_for_the_partner_of_its_score():
    steps = Plan([ALL["papers/predictor:table-1"]], VALUES).steps
    speech, piano, test = (new_record(step, ()) for step in steps)
    assert not speech.is_needed_by(piano) and speech.is_needed_by(test)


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
            - script: figures/draw_training_time.py
              args: [plots/time.png, runs/results/mine-all-steps-10, runs/results/mine-all-steps-5]
    """)
    reproduce("mine.yaml")
    short, long = (scores(f"mine-all-steps-{n}")["overall"]["si_sdri"]["mean"] for n in (5, 10))
    lines = capsys.readouterr().out.splitlines()[-2:]
    assert lines[0].startswith(f"flow, 5 steps: {short:.1f} dB")
    assert lines[1].startswith(f"flow, 10 steps: {long:.1f} dB")
    assert Path("plots/time.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_program_names_what_it_leaves_out():
    process = start("papers/flow", "--dry-run", script=ROOT / "scripts/reproduce")
    output = finish(process, status=1)
    assert re.search("fit --config flow/paper-noise .*--model.network.noise_level 0.359", output)
    assert "Left out musdb: pass --value musdb=PATH" in output
