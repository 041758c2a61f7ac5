"""The hot loops. Each takes a device, and `tiny` for the sizes that the tests check."""

import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import plain
import torch
from torch import Tensor

from priorsep.models.dds import DdsSettings, NoteDictionary
from priorsep.models.flow import FlowPrior, FlowSettings
from priorsep.models.instglow import InstGlow, InstGlowSettings
from priorsep.models.lqvae import Lqvae, LqvaeSettings
from priorsep.models.predictor import PredictorSettings, QmfPredictor
from priorsep.networks.decoder import Decoder
from priorsep.networks.flow_layers import AffineCoupling
from priorsep.networks.transformer import CausalTransformer
from priorsep.runtime.ffmpeg import require_ffmpeg
from priorsep.runtime.seeding import seeded
from priorsep.solvers import Langevin, LatentSearch
from priorsep.solvers.dictionary_search import Search, SharedDds
from priorsep.solvers.token_posterior import Likelihood, sample_pair
from priorsep.transcription.notes import note_name


@dataclass(frozen=True)
class Loop:
    """Two ways to do one piece of work.

    Attributes:
        ours: Does it once and returns the result.
        baseline: Likewise. The first results of the two must agree.
        tolerance: On the norm of their difference, as a fraction of the baseline's.
        networks: Those of `ours` that take most of its time, if any do. `torch.compile` is tried
            on them.
    """

    ours: Callable[[], Tensor]
    baseline: Callable[[], Tensor]
    tolerance: float = 1e-4
    networks: tuple[torch.nn.Module, ...] = ()

    def check(self) -> None:
        """Run both once, and raise if they disagree."""
        ours = self.ours().double()
        wanted = self.baseline().double()
        error = float((ours - wanted).norm() / wanted.norm())
        if not error <= self.tolerance:
            raise AssertionError(f"the results differ by {error:.1e}")


def _in_use(model: plain.Model, device: torch.device) -> plain.Model:
    """Give values to the weights that start at zero, which would hide the layers before them."""
    for parameter in model.parameters():
        if not parameter.any():
            parameter.detach().normal_(std=0.003)
    return model.to(device)


def _couplings(*models: torch.nn.Module) -> tuple[torch.nn.Module, ...]:
    parts = [part for model in models for part in model.modules()]
    return tuple(part.network for part in parts if isinstance(part, AffineCoupling))


def latent_step(device: torch.device, tiny: bool = False) -> Loop:
    """One posterior step for 64 candidates, with K = 2048."""
    codec = Lqvae(["a"], 22050, LqvaeSettings(codes=16 if tiny else 2048, counted=1)).to(device)
    codes = codec.codebook.codes.detach().normal_(std=0.1)
    table = codec.sum_table()
    likelihood = Likelihood(codes, table, 0.4)
    wide = table.long()
    first, second = (3 * torch.randn(2, 64, len(codes), device=device)).log_softmax(2)
    return Loop(
        lambda: torch.stack(sample_pair(first, second, likelihood, 7, seeded(device, 0))),
        lambda: plain.draw_pairs(
            plain.pair_posterior(first, second, codes, wide, 7, 0.4), seeded(device, 0)
        ),
        0.0,
    )


def token_decoding(device: torch.device, tiny: bool = False) -> Loop:
    """1,024 tokens of 4 sequences, with a Transformer of 2 layers and width 256."""
    network = (
        CausalTransformer(
            codes=2048, context=8192, layers=2, width=256, attention=64, heads=1, hidden=256
        )
        .to(device)
        .requires_grad_(False)
    )
    tokens = torch.randint(2048, (4, 8 if tiny else 1024), device=device)

    def ours() -> Tensor:
        decoder = Decoder(network, *tokens.shape)
        steps = [decoder.log_probs]
        for column in tokens.T[:-1]:
            decoder.push(column)
            steps.append(decoder.log_probs)
        return torch.stack(steps, 1)

    return Loop(ours, lambda: plain.decode_tokens(network, tokens))


def dictionary_step(device: torch.device, tiny: bool = False) -> Loop:
    """One DDS-3 iteration for 60 notes of 64 entries, on 1,000 frames."""
    size = DdsSettings(window=256, flows=2, width=8) if tiny else DdsSettings()
    model = NoteDictionary([note_name(pitch) for pitch in range(36, 96)], 16000, size)
    model = _in_use(model, device).freeze()
    settings = Search(components=2 if tiny else 64)
    spectrogram = torch.rand(model.bins, 10 if tiny else 1000, device=device)
    search = SharedDds(model, settings)
    iterates = search.iterate(spectrogram, seeded(device, 0))
    # An iteration that does not improve the cost yields nothing.
    ours = (better[1] if better else spectrogram.new_zeros(()) for better in iterates)
    start = search.start(spectrogram, seeded(device, 0))
    baseline = plain.dictionary_search(plain.transcribed(model), spectrogram, *start, settings)
    first = next(ours)
    next(baseline)
    return Loop(
        lambda: next(ours) - first,
        lambda: next(baseline) - first,
        # Adam's first step is the gradient's sign, which rounding can turn. At full size this
        # allows one sign in 1,600; a wrong gradient would turn half of them.
        1e-2 if tiny else 5e-2,
        _couplings(model),
    )


def latent_search_step(device: torch.device, tiny: bool = False) -> Loop:
    """One InstGlow iteration for four sources, on 10 s at 22,050 Hz."""
    size = InstGlowSettings(window=64, hop=16, flows=2, width=8) if tiny else InstGlowSettings()
    size = replace(size, layout="frames")

    def priors() -> list[Any]:
        torch.manual_seed(0)
        models = [_in_use(InstGlow([name], 22050, size), device) for name in "abcd"]
        for model in models:  # As after training, a zero latent decodes to positive magnitudes.
            model.get_parameter("flow.layers.0.shift").detach().fill_(-1)
        return models

    solver = LatentSearch([prior.freeze(fold=True) for prior in priors()], lr=0.01)
    target = solver.stft(torch.randn(1, 400 if tiny else 220_500, device=device)).abs()
    baseline = plain.latent_search([plain.transcribed(p).freeze() for p in priors()], target, 0.01)
    ours = solver.iterate(target)
    first = next(ours), next(baseline)
    return Loop(
        lambda: next(ours) - first[0],
        lambda: next(baseline) - first[1],
        1e-2,
        _couplings(solver),
    )


def flow_training_step(device: torch.device, tiny: bool = False) -> Loop:
    """One Adam step of the thesis's ToyData flow, on a crop of 16,384 samples of each source."""
    size = FlowSettings(blocks=2, flows=2, layers=2, width=4) if tiny else FlowSettings()
    size = replace(size, activation="relu", weight_norm=True)
    model = _in_use(FlowPrior(["sine", "saw", "square", "triangle"], 14700, size), device)
    crops = torch.randn(1, 4, 64 if tiny else 16384, device=device)

    def trainer(model: FlowPrior) -> Callable[[], Tensor]:
        optimizer = torch.optim.Adam(model.parameters(), 1e-4, foreach=True)

        def step() -> Tensor:
            optimizer.zero_grad()
            (-model.log_prob(crops, crops.new_zeros(1)).mean() / crops.shape[-1]).backward()
            optimizer.step()
            return cast(
                Tensor, model.get_parameter("flow.blocks.0.layers.1.network.end.weight").grad
            )

        return step

    return Loop(trainer(model), trainer(plain.transcribed(model)), 1e-3, _couplings(model))


def langevin_step(device: torch.device, tiny: bool = False) -> Loop:
    """One Langevin update with two of the paper's predictors, on 8 s at 22,050 Hz."""
    size = PredictorSettings(layers=1) if tiny else PredictorSettings()
    priors = [QmfPredictor([name], 22050, size).to(device).freeze() for name in "ab"]
    solver = Langevin(
        priors, steps=1, schedule="sgld", constraint="gaussian", min_noise_level=1.0, clip=None
    )
    mixture = torch.randn(1, 64 * (5 if tiny else 2757), device=device)
    return Loop(
        lambda: solver(mixture, seeded(device, 0)),
        lambda: plain.langevin_step(priors, mixture, solver.plan[0], seeded(device, 0)),
        networks=tuple(prior.network.get_submodule("head") for prior in priors),
    )


def _write_song(path: Path, seconds: int) -> None:
    """Write five stereo AAC streams of noise, as MUSDB18 has them."""
    path.parent.mkdir(parents=True)
    noise = [f"anoisesrc=d={seconds}:r=44100:c=pink:a=0.2:s={seed}" for seed in range(5)]
    inputs = [word for source in noise for word in ("-f", "lavfi", "-i", source)]
    maps = [word for number in range(5) for word in ("-map", str(number))]
    # Noise substitution would make each decoding differ.
    codec = ["-ac", "2", "-b:a", "256k", "-aac_pns", "0", "-aac_coder", "fast"]
    subprocess.run(["ffmpeg", "-v", "error", *inputs, *maps, *codec, path], check=True)


def loader(device: torch.device, tiny: bool = False) -> Loop:
    """Eight random mono crops of 5 s at 44,100 Hz from one stem, once the cache is filled."""
    require_ffmpeg("musdb")
    import musdb

    from datamodules import MusdbData

    folder = tempfile.TemporaryDirectory()
    count, length = (1, 44100) if tiny else (8, 220_500)
    root = f"{folder.name}/musdb"
    _write_song(Path(root, "train/A - B.stem.mp4"), 3 if tiny else 30)
    data = MusdbData(root=root, sample_rate=44100, cache_dir=f"{folder.name}/cache")
    (bank,) = data.banks("train", ["bass"])
    (track,) = musdb.DB(root, subsets="train")
    rng = np.random.default_rng(0)
    starts: list[str] = []

    def ours() -> Tensor:
        crops, labels = zip(*(bank.draw(length, rng) for _ in range(count)), strict=True)
        starts[:] = labels
        return torch.from_numpy(np.concatenate(crops))[:, 2048:]

    def baseline(keep_alive: object = folder) -> Tensor:
        crops = []
        for label in starts:
            track.chunk_start = int(label.rpartition("@")[2]) / 44100
            track.chunk_duration = (length + 1) / 44100
            crops.append(track.sources["bass"].audio.mean(1)[:length])
        return torch.from_numpy(np.stack(crops))[:, 2048:]  # A seek spoils AAC's first frames.

    # Training removes the offset of each 4 s, so the changes from sample to sample are compared.
    return Loop(lambda: ours().diff(), lambda: baseline().diff(), 1e-2)


LOOPS = {
    loop.__name__: loop
    for loop in (
        latent_step,
        token_decoding,
        dictionary_step,
        latent_search_step,
        flow_training_step,
        langevin_step,
        loader,
    )
}
