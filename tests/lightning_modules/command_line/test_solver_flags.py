"""One solver setting changes one setting, and the test's folder records them all."""

import json
from pathlib import Path

import pytest
import torch
import yaml
from helpers import fails, run

from lightning_modules import SeparationModule
from lightning_modules.command_line.configs import expand_configs
from priorsep import Separator, load_model
from priorsep.models.predictor import QmfPredictor
from priorsep.solvers import Mixture, Solver

RECIPE = """
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: [RUNS/predictor-tiny-saw, RUNS/predictor-tiny-square]
    scoring: {baselines: [], report_items: 0}
data:
  class_path: datamodules.ToyData
  init_args: {test_items: 1, test_length: 256}
trainer: {default_root_dir: out}
"""
OWN = {"steps": 2, "temperature": 0.25, "boost_db": 3.0}
TEST = ["test", "--config", "mine.yaml"]
LANGEVIN = "priorsep.solvers.Langevin"


@pytest.fixture
def models(tiny_runs, monkeypatch):
    monkeypatch.setattr(QmfPredictor, "solver_defaults", lambda self: OWN)
    Path("mine.yaml").write_text(RECIPE.replace("RUNS", str(tiny_runs)))
    return [tiny_runs / f"predictor-tiny-{source}" for source in ("saw", "square")]


def recorded(folder="out/test"):
    return yaml.safe_load(Path(folder, "config.yaml").read_text())["model"]["init_args"]["solver"]


def items(folder):
    return json.loads(Path(folder, "scores.json").read_text())["items"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        ["--model.solver.rate=0.5"],
        [f"--model.solver={LANGEVIN}", "--model.solver.init_args.rate=0.5"],
        ["--config", "overlay.yaml"],
    ],
)
def test_a_setting_goes_on_top_of_the_models_own(flags, models):
    solver = {"class_path": LANGEVIN, "init_args": {"rate": 0.5}}
    Path("overlay.yaml").write_text(yaml.safe_dump({"model": {"init_args": {"solver": solver}}}))
    run(*TEST, *flags)
    wanted = Separator.load(*models, rate=0.5).solver.used_settings()
    assert recorded() == {"class_path": LANGEVIN, "init_args": wanted}
    assert wanted.items() >= (OWN | {"rate": 0.5, "chains": 1}).items()


@pytest.mark.slow
def test_the_record_gives_the_same_scores_whatever_the_models_ask_for_later(models, monkeypatch):
    run(*TEST, "--seed_everything", 3)
    monkeypatch.setattr(QmfPredictor, "solver_defaults", lambda self: {"steps": 3, "shift": True})
    run("test", "--config", "out/test/config.yaml")
    run(*TEST, "--seed_everything", 3)
    assert items("out/test") == items("out/test-2") != items("out/test-3")


@pytest.mark.slow
def test_the_record_of_a_trained_module_names_its_checkpoint(tiny_runs):
    flags = ["--ckpt_path", tiny_runs / "posterior-tiny", "--trainer.default_root_dir", "out"]
    flags += ["--model.scoring", "{baselines: [], report_items: 0}"]
    run("test", "--config", "posterior/tiny", *flags)
    run("test", "--config", "out/test/config.yaml")
    assert items("out/test") == items("out/test-2")


def named(**settings):
    return {"class_path": LANGEVIN, "init_args": {"steps": 10, **settings}}


@pytest.mark.parametrize(
    ("flags", "section"),
    [
        ([], named()),
        (["--model.solver.rate", "1e-05"], named(rate="1e-05")),
        (["--model.init_args.solver.init_args.clip=None"], named(clip=None)),
        (["--model.solver.dict_kwargs.shift=True"], named(shift=True)),
        (["--model.solver.boost_db", "-3"], named(boost_db=-3)),
        (["--model.solver={'clip': None, 'steps': 4}"], named(clip=None, steps=4)),
        (["--model={'solver': {'rate': 0.5}}"], named(rate=0.5)),
        (["--config", '{"model.solver.rate": 0.5}'], named(rate=0.5)),
        (["--model.solver", "solver.yaml"], named(chains=2)),
        (["--model.solver.start=[a]", "--model.solver.start+=b"], named(start=["a", "b"])),
        (["--model.solver=null", "--model.solver.rate=0.5"], {"rate": 0.5}),
        (["--model.solver=None"], None),
        (["--model.solver=Langevin"], named() | {"class_path": "Langevin"}),
        (["--model.solver.class_path=softmax"], "softmax"),
    ],
)
def test_every_way_to_write_it(flags, section):
    Path("solver.yaml").write_text("chains: 2")
    words, _ = expand_configs(["test", "--config", "separate/flow-tiny", *flags])
    assert yaml.safe_load(words[-1]) == {"init_args": {"solver": section}}
    assert not any("solver" in word for word in words[:-1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--model.solver.rat=0.5", "Did you mean 'rate'"),
        ("--model.solver.rate=fast", "rate is 'fast'"),
        ("--model.solver.steps=0", "steps is 0"),
        ("--model.solver.steps=None", "steps is None"),
        ("--model.solver.schedule=anealed", "Did you mean 'annealed'"),
        ("--model.solver=langevn", "Did you mean 'langevin'"),
        ("--model.solver=mine.Mine", "PYTHONPATH"),
        ("--model.solver=pathlib.Path", "is no solver"),
        ("--model.solver=[3]", "name a solver"),
    ],
)
def test_a_mistake_gets_one_short_line(flag, message, models):
    printed = fails(*TEST, flag)
    assert message in printed and printed.count("\n") == 1 and len(printed) < 400
    assert not Path("out/test").exists()


def test_help_lists_a_solvers_settings(capsys):
    with pytest.raises(SystemExit):
        run("test", "--config", "separate/flow-tiny", "--model.solver.help", "Langevin")
    assert "--model.solver.steps" in capsys.readouterr().out


class Halves(Solver):
    def __init__(self, priors, notes: Path = Path(), share: float = 0.5):
        super().__init__([prior.sources[0] for prior in priors], priors[0].sample_rate, 1.0)
        self.notes = notes
        self.share = share

    def forward(self, mixture, generator=None):
        return torch.stack([self.share * mixture, (1 - self.share) * mixture], 1)


def test_a_users_solver_gets_its_annotated_types_and_a_function_is_called_as_it_is(models):
    loaded = [load_model(path) for path in models]
    module = SeparationModule([], {"class_path": "Halves", "init_args": {"notes": "a.txt"}})
    assert module.make_solver(loaded).notes == Path("a.txt")
    assert module.used_solver["init_args"] == {"notes": "a.txt", "share": 0.5}
    solver = Mixture(["a"], 8000)
    assert SeparationModule([], lambda _: solver).make_solver(loaded) is solver
