"""For each class that takes settings, a small piece of its work whose result shows their effect."""

import functools
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from unittest.mock import Mock, patch

import torch
from helpers import GaussianPrior, perturb
from known_priors import Band, Dice
from lightning.pytorch import Trainer

import lightning_modules as modules
from datamodules import ToyData, ToyNotesData
from datamodules.batches.augmentation import Augmentation
from lightning_modules.dds import Independence
from lightning_modules.loggers.wandb import Wandb
from lightning_modules.note_finder import NoteFinderModule, NoteFinderSize
from lightning_modules.optimization.each_note import Alone
from lightning_modules.optimization.settings import Optimization
from lightning_modules.posterior import Elbo, Remix
from lightning_modules.scoring import ItemScorer, Scoring
from lightning_modules.scoring.notes import Comparison, NoteScorer
from priorsep import Separator, export_model, restore, solvers
from priorsep.measurements import Clipping
from priorsep.models.contrastive import BackgroundRequest, ContrastiveModel, ContrastiveSettings
from priorsep.models.dds import DdsSettings, NoteDictionary
from priorsep.models.diffusion import DiffusionPrior, DiffusionSettings
from priorsep.models.flow import FlowPrior, FlowSettings
from priorsep.models.instglow import InstGlowSettings
from priorsep.models.lqvae import Lqvae, LqvaeSettings
from priorsep.models.nmf import NmfDictionary, NmfSettings
from priorsep.models.posterior import PosteriorEncoder, PosteriorSettings
from priorsep.models.predictor import PredictorSettings
from priorsep.models.transformer import TokenPrior, TransformerSettings, TransformerSize
from priorsep.solvers.dictionary_search import OvercompleteNmf, Search, build_decomposer
from priorsep.solvers.kl_search import KlDds, KlSearch


@dataclass
class Effect:
    """How to see what a class's settings do.

    Attributes:
        observe: Maps keyword settings to a result.
        base: Settings that make the work small.
        modes: Further settings for each way of working. Every setting is tried in each.
        values: Another value, for a setting whose type suggests none that is valid and telling.
    """

    observe: Callable
    base: dict = field(default_factory=dict)
    modes: tuple = ({},)
    values: dict = field(default_factory=dict)


RATE = 4000
SOURCES = ["saw", "square"]
NOTES = ["C5", "C#5"]
NOISY = {"noise_level": 0.1, "max_noise_level": 1.0}
FLOW = {"blocks": 2, "layers": 2, "width": 2}
PREDICTOR = {"channels": 4, "overlap": 1, "context": 2, "width": 4, "layers": 1}
BANDS = {"backbone": "bands", "output": "mixture"}
ENCODER = {"stacks": 1, "layers": 1, "width": 2}
CONTRASTIVE = ENCODER | {"windows": [256], "hop": 64}
GLOW = {"window": 16, "hop": 4, "flows": 1, "layers": 1, "width": 2}
CODEC = {"strides": [2], "blocks": 1, "width": 2, "dimension": 2, "codes": 4, "counted": 8}
TRANSFORMER = {"context": 128, "layers": 1, "width": 4, "attention": 4, "hidden": 4}
DICTIONARY = {"window": 32, "flows": 1, "layers": 2, "width": 4}
MODELS = {
    "flow": lambda: FlowPrior(SOURCES, RATE, FlowSettings(**FLOW, flows=1, **NOISY)),
    "other flow": lambda: FlowPrior(SOURCES, RATE, FlowSettings(**FLOW, flows=2, **NOISY)),
    "codec": lambda: Lqvae(SOURCES, RATE, LqvaeSettings(**CODEC)),
    "other codec": lambda: Lqvae(SOURCES, RATE, LqvaeSettings(**CODEC | {"codes": 8})),
    "glow": lambda: NoteDictionary(NOTES, RATE, DdsSettings(**DICTIONARY, mean_frames=True)),
    "other glow": lambda: NoteDictionary(["C4"], RATE, DdsSettings(**DICTIONARY, mean_frames=True)),
    "realnvp": lambda: NoteDictionary(NOTES, RATE, DdsSettings(**DICTIONARY, kind="realnvp")),
    "encoder": lambda: PosteriorEncoder(["a", "b"], 8000, PosteriorSettings(**ENCODER)),
    "a": lambda: ContrastiveModel(["a"], 8000, ContrastiveSettings(**CONTRASTIVE)),
    "b": lambda: ContrastiveModel(["b"], 8000, ContrastiveSettings(**CONTRASTIVE)),
}


@functools.cache
def model(name):
    with torch.random.fork_rng():
        torch.manual_seed(len(name) + ord(name[0]))
        return perturb(MODELS[name]()).freeze()


def export_models():
    """Write each of `MODELS` into the working folder, under its name."""
    for name in MODELS:
        export_model(model(name), name)


def noise(*shape):
    return 0.1 * torch.randn(shape, generator=torch.Generator().manual_seed(0))


def notes_data(window=32):
    return ToyNotesData(
        lowest_note=NOTES[0], highest_note=NOTES[-1], sample_rate=RATE, crop_length=window
    )


def set_up(kind, **arguments):
    """Return a module as it is when a run on toy data is at its second step."""
    module = kind(**arguments)
    joint = kind in (modules.PosteriorModule, modules.LqvaeModule, NoteFinderModule)
    data = ToyData(RATE, sources=SOURCES, source=None if joint else "saw", crop_length=128)
    if kind is modules.DdsModule:
        data = notes_data(module.network.window)
    module.trainer = Mock(Trainer, datamodule=data, global_step=1, _lightning_module=module)
    with patch.object(kind, "data_levels", return_value=torch.tensor(0.1)):
        module.setup("fit")
    perturb(module.model)
    return module


def trained(kind, **arguments):
    """Return a training step's terms, and the weights and the requests that it leaves."""
    module = set_up(kind, **arguments).train()
    sources = noise(2, len(module.model.sources), 128)
    batch = {"sources": sources, "mixture": sources.sum(1), "background": noise(2, 128).flip(1)}
    found = [] if kind is NoteFinderModule else [module.losses(batch)]
    if kind is modules.ContrastiveModule:
        found += module.model.logits(batch["mixture"])
    request = module.data_request.content
    asked = request if isinstance(request, BackgroundRequest) else getattr(request, "seconds", 0)
    return found, module.model.state_dict(), asked


def part(kind, name, **arguments):
    """Observe the settings of one of a module's dataclasses."""
    return lambda **settings: trained(kind, **arguments, **{name: settings})


def separated(kind, models, length=64):
    def observe(**settings):
        solver = kind(models(), **settings)
        mixture = noise(length)
        stems = Separator(solver)(mixture, solver.sample_rate)
        return stems, solver.variants(mixture)

    return observe


def gaussians():
    """Two priors whose scores depend on the place within a hop."""
    priors = [GaussianPrior("a", 0, 1), GaussianPrior("b", 0, 2)]
    for prior in priors:
        prior.hop = 4
        prior.score = lambda x, level, v=prior.variance: (
            -x / (v + level[:, None, None] ** 2) + torch.arange(x.shape[-1]) % 4
        )
    return priors


def denoisers():
    torch.manual_seed(0)
    return [
        perturb(DiffusionPrior([name], 8000, DiffusionSettings(**CONTRASTIVE))) for name in "ab"
    ]


def dice():
    odds = [{value: 1 / (1 + abs(value - centre)) for value in range(-6, 7)} for centre in (-2, 3)]
    priors = [Dice(name, each) for name, each in zip("ab", odds, strict=True)]
    for prior in priors:
        prior.level.fill_(4)
    return priors


def templates():
    return [NmfDictionary(["a", "b"], 8000, NmfSettings(2, 16)).fit(noise(1, 2, 256), 2)]


def fitted_templates(**settings):
    return NmfDictionary(["a"], 8000, NmfSettings(**settings)).fit(noise(1, 1, 256), 2).templates


def token_prior(**settings):
    settings["codec"] = LqvaeSettings(**settings["codec"])
    prior = perturb(TokenPrior(["a"], RATE, TransformerSettings(**settings)))
    return (
        prior.state_dict(),
        prior.network(torch.tensor([[1, 2, 3]])),
        prior.start(1, 9).cache.shape,
    )


def decomposed(**settings):
    search = Search(**settings)
    frames = noise(16, 6).abs()
    methods = [
        build_decomposer(model("glow"), search),
        OvercompleteNmf(frames[:, :2], torch.arange(2), 2, search),
    ]
    return [method(frames).activations for method in methods]


def compared(**settings):
    data = notes_data()
    search = Search(steps=2, components=2)
    scorer = NoteScorer(model("glow"), data, search, Comparison(**settings))
    return scorer(data.test_set()[0])


def selected(**settings):
    """Return a RealNVP's clipped gradients, and when a loss that never falls stops the run."""
    module = set_up(modules.DdsModule, network=DICTIONARY | {"kind": "realnvp"}, alone=settings)
    module.losses({"sources": noise(2, 2, 32)})["loss"].sum().backward()
    module.on_before_optimizer_step(None)
    module.trainer.configure_mock(state=Mock(fn="fit"), sanity_checking=False, should_stop=False)
    module.gathered = lambda: {"item": [1.0, 1.0]}
    module.log_means = Mock()
    stops = []
    for _ in range(4):
        module.on_validation_epoch_end()
        stops.append(module.trainer.should_stop)
    return [weight.grad for weight in module.model.parameters()], stops


def optimised(**settings):
    weights = [torch.nn.Parameter(noise(16, 16)), torch.nn.Parameter(noise(16))]
    schedule = Optimization(**settings).build(weights, run_steps=12)
    for _ in range(12):
        for weight in weights:
            weight.grad = torch.randn_like(weight)
        schedule.optimizer.step()
        schedule.step()
    return weights


def augmented(**settings):
    augmentation = Augmentation(**settings)
    data = ToyData(RATE, sources=SOURCES, crop_length=256, augmentation=augmentation, channels=2)
    batch = data.training_sample(8)
    return batch["sources"], batch["mixture"]


def scored(**settings):
    solver = solvers.baselines.Mixture(["vocals", "drums"], 8000)
    length = 4000
    if settings.get("baselines") == ["oracles"]:
        solver = solvers.LatentBayes(dice(), candidates=1)
        length = 128
    data = ToyData(8000, sources=SOURCES, test_items=1, test_length=length)
    scorer = ItemScorer(Scoring(**settings), data, Separator(solver))
    folder = Path(tempfile.mkdtemp(dir="."))
    result = scorer(data.test_set()[0], folder)
    files = sorted(path.relative_to(folder) for path in folder.rglob("*"))
    return result.rows, result.section is None, result.museval_mean, files


def logger_arguments(**settings):
    with patch.dict("os.environ", WANDB_MODE="online", WANDB_API_KEY="unused"):
        logger = Wandb(**settings).logger(Path("run"), "id", {})
    return logger and logger._wandb_init


LANGEVIN_VALUES = {
    "max_noise_level": 5.0,
    "min_noise_level": 0.02,
    "eta": 3.0,
    "levels": 2,
    "clip": 0.01,
    "clamp": 0.01,
    "start": ["encoder"],
    "weights": [1.0, 2.0],
    "level_db": -10.0,
    "chunk_seconds": 0.01,
    "mask_seconds": 0.002,
    "rate": 0.6,
}
SCHEDULES = ({}, {"schedule": "annealed"}, {"schedule": "sgld"}, {"eta": 2.0})
MIXINGS = ({}, {"constraint": "gaussian"}, {"level_db": -20.0})
LSTMS = ({}, {"output": "mixture"}, {"local_width": 2})
REMIX = {"network": ENCODER | {"objective": "remix"}}
ELBO = {"network": ENCODER, "priors": ["flow"]}
SMALL_TRANSFORMER = {"network": TRANSFORMER, "codec": "codec"}
FINDER = {"dictionary": "glow"}


def arguments(kind, **fixed):
    return functools.partial(trained, kind, **fixed)


def encoder(**network):
    if network.get("stereo"):  # It needs stereo data.
        return PosteriorEncoder(SOURCES, RATE, PosteriorSettings(**network)).state_dict()
    priors = None if network.get("objective") == "remix" else ["flow"]
    return trained(modules.PosteriorModule, network=network, priors=priors)


def diffusion(**network):
    pair = [DiffusionPrior([name], 8000, DiffusionSettings(**network)) for name in ("a", "rest")]
    stems = solvers.Diffusion(pair, steps=2)(noise(1, 256))
    return trained(modules.DiffusionModule, network=network), stems


def posterior(objective, **settings):
    return trained(modules.PosteriorModule, network=ENCODER | {"objective": objective}, **settings)


def dictionary(**network):
    """`fit` takes a classifier only from another dictionary."""
    if network.get("classifier"):
        return NoteDictionary(NOTES, RATE, DdsSettings(**network)).state_dict()
    return trained(modules.DdsModule, network=network)


EFFECTS = {
    FlowSettings: Effect(
        part(modules.FlowModule, "network"),
        FLOW | NOISY,
        ({"flows": 1, "blocks": 3}, {"bank": 4}),
        {"bank": 8, "factor_every": 1, "max_noise_level": 2.0},
    ),
    PredictorSettings: Effect(
        part(modules.PredictorModule, "network"), PREDICTOR, (*LSTMS, BANDS), {"max_noise_db": -3.0}
    ),
    PosteriorSettings: Effect(
        encoder,
        ENCODER,
        ({}, {"backbone": "stft", "windows": [512], "objective": "remix"}),
        {"windows": [1024], "hop": 128, "stereo": True},
    ),
    ContrastiveSettings: Effect(
        part(modules.ContrastiveModule, "network"),
        CONTRASTIVE,
        ({}, {"against": ["square"]}),
        {"windows": [512], "background": 1, "against": ["sine"]},
    ),
    DiffusionSettings: Effect(
        diffusion,
        CONTRASTIVE | {"shaped_share": 0.5},
        values={"windows": [512], "shaped_share": 0.0, "uneven_share": 1.0, "white_skew": 2.0},
    ),
    InstGlowSettings: Effect(
        part(modules.InstGlowModule, "network"), GLOW, ({}, {"layout": "frames"}), {"kernel": 3}
    ),
    LqvaeSettings: Effect(
        part(modules.LqvaeModule, "network"),
        CODEC,
        ({}, {"codebook": "loss"}),
        {"strides": [4], "decay": 0.6},
    ),
    TransformerSize: Effect(
        part(modules.TransformerModule, "network", codec="codec"),
        TRANSFORMER,
        values={"context": 64},
    ),
    TransformerSettings: Effect(
        token_prior,
        TRANSFORMER | {"codec": CODEC, "context": 4},
        values={"codec": CODEC | {"codes": 8}},
    ),
    DdsSettings: Effect(
        dictionary, DICTIONARY, ({}, {"kind": "realnvp"}, {"classifier": 2}), {"bins": 8}
    ),
    NmfSettings: Effect(fitted_templates, {"templates": 2, "window": 16}),
    NoteFinderSize: Effect(part(NoteFinderModule, "network", **FINDER), {"classifier": 2}),
    Elbo: Effect(
        part(modules.PosteriorModule, "elbo", **ELBO),
        modes=({}, {"start_factor": 2.0, "anneal_steps": 4}),
        values={"kl_warmup_steps": 5, "start_factor": 3.0},
    ),
    Remix: Effect(part(modules.PosteriorModule, "remix", **REMIX)),
    Independence: Effect(part(modules.DdsModule, "independence", network=DICTIONARY)),
    Alone: Effect(selected, {"clip": 0.01, "patience": 1}),
    modules.FlowModule: Effect(
        arguments(modules.FlowModule),
        modes=(
            {"network": FLOW | NOISY | {"bank": 4}},
            {"network": FLOW | NOISY | {"flows": 1}, "initialisation": "shallow"},
        ),
    ),
    modules.PredictorModule: Effect(
        arguments(modules.PredictorModule),
        modes=({"network": PREDICTOR, "initialisation": "kaiming"}, {"network": PREDICTOR | BANDS}),
    ),
    modules.ContrastiveModule: Effect(arguments(modules.ContrastiveModule, network=CONTRASTIVE)),
    modules.LqvaeModule: Effect(arguments(modules.LqvaeModule, network=CODEC)),
    modules.DdsModule: Effect(arguments(modules.DdsModule, network=DICTIONARY)),
    modules.PosteriorModule: Effect(
        posterior,
        modes=({"objective": "elbo", "priors": ["flow"]}, {"objective": "remix"}),
        values={"priors": ["other flow"]},
    ),
    modules.TransformerModule: Effect(
        arguments(modules.TransformerModule), SMALL_TRANSFORMER, values={"codec": "other codec"}
    ),
    NoteFinderModule: Effect(
        arguments(NoteFinderModule, network={"classifier": 2}),
        FINDER,
        values={"dictionary": "other glow"},
    ),
    solvers.LangevinSettings: Effect(
        separated(solvers.Langevin, gaussians, 200),
        {"steps": 24},
        (*SCHEDULES, *MIXINGS[1:]),
        LANGEVIN_VALUES,
    ),
    solvers.Diffusion: Effect(
        separated(solvers.Diffusion, denoisers, 200),
        {"steps": 2},
        ({}, {"temperature": 0.5}, {"method": "isdm", "churn": 0.5, "shaped": False}),
        {"steps": 3, "method": "renoise", "shaped": False, "temperature": 0.25}
        | {"max_noise_db": 3.0, "min_noise_db": -9.0, "chunk_seconds": 0.01},
    ),
    solvers.Shrinkage: Effect(
        lambda **settings: restore(noise(2000).clamp(-0.1, 0.1), RATE, **settings),
        {"steps": 2, "measurement": Clipping(0.1)},
        values={"window_seconds": 0.01, "chunk_seconds": 0.1},
    ),
    solvers.Encoder: Effect(
        separated(solvers.Encoder, lambda: [model("encoder")], 200), values={"chunk_seconds": 0.01}
    ),
    solvers.Softmax: Effect(
        separated(solvers.Softmax, lambda: [model("a"), model("b")], 600),
        values={"rest": True, "chunk_seconds": 0.04},
    ),
    solvers.LatentSearch: Effect(
        separated(solvers.LatentSearch, lambda: [Band(500), Band(2500)], 400),
        {"steps": 2},
        ({}, {"output": "phase"}),
        {"gain": 3.0, "chunk_seconds": 0.025},
    ),
    solvers.LatentBayes: Effect(
        separated(solvers.LatentBayes, dice, 128),
        {"candidates": 4},
        (
            {},
            {"search": "beam", "likelihood": "counted", "select": "rejection", "output": "decoded"},
            {"select": "draw"},
        ),
        {
            "sigma": 9.0,
            "smoothing": 1e4,
            "weight": 1e-3,
            "pairs": 4,
            "alpha": 1e3,
            "chunk_seconds": 0.01,
            "gain": 9.0,
            "other_alphas": [1.0],
        },
    ),
    solvers.Nmf: Effect(separated(solvers.Nmf, templates), {"steps": 2}),
    Search: Effect(
        decomposed,
        {"steps": 8, "components": 2, "chunk_frames": 3, "lr": 0.5},
        values={"likelihood_weight": 1.0, "halve_after": 1, "stop_after": 1},
    ),
    KlSearch: Effect(
        lambda **settings: KlDds(model("glow"), KlSearch(**settings))(noise(16, 6).abs()),
        {"steps": 2, "updates": 2},
        ({}, {"steps": 0}),
        {"adapt_frames": 2},
    ),
    Comparison: Effect(
        compared,
        {"methods": ["DDS-2", "DDS-3"]},
        values={"models": ["realnvp"], "methods": ["NMF"], "components": [3], "threshold": 0.9},
    ),
    Optimization: Effect(
        optimised,
        modes=({}, {"schedule": "staircase", "optimizer": "muon"}, {"schedule": "constant"}),
        values={"steps": 6, "final_lr": 5e-5},
    ),
    Augmentation: Effect(augmented, {"place": 0.8}, ({}, {"reverb": 1.0})),
    Scoring: Effect(
        scored,
        {"report_items": 0},
        (
            {"nmf_seconds": 0.5},
            {"baselines": ["mixture"], "museval_window": 0.25},
            {"baselines": ["oracles"]},
        ),
        {
            "baselines": ["irm"],
            "museval_window": 0.5,
            "speech": ["vocals"],
            "nmf_seconds": 0.25,
            "silent_energy": 1e6,
        },
    ),
    Wandb: Effect(
        logger_arguments,
        values={"mode": "offline", "project": "other", "entity": "team", "name": "trial"},
    ),
}
