"""Each term of each loss is what its equation says, and pulls the way that it should.

The ELBO and the note dictionaries have theirs beside their own tests.
"""

import math

import pytest
import torch
from helpers import perturb, tone

from lightning_modules import (
    ContrastiveModule,
    FlowModule,
    InstGlowModule,
    LqvaeModule,
    PosteriorModule,
    PredictorModule,
    TransformerModule,
)
from lightning_modules.lqvae import spectral_error
from priorsep.models.contrastive import ContrastiveSettings
from priorsep.models.flow import FlowSettings
from priorsep.models.instglow import InstGlowSettings
from priorsep.models.lqvae import LqvaeSettings
from priorsep.models.posterior import PosteriorSettings
from priorsep.models.predictor import PredictorSettings
from priorsep.models.transformer import TransformerSettings

CODEC = {"strides": [2, 2], "blocks": 1, "width": 8, "dimension": 4, "codes": 64, "counted": 9}


def ready(kind, network, sources="a", **options):
    torch.manual_seed(0)
    module = kind(network, **options)
    module.model = module.model_type(list(sources), 8000, network)
    return module.eval()


def terms(module, batch):
    torch.manual_seed(1)
    return {name: value.mean() for name, value in module.losses(batch).items()}


def descend(module, loss, step):
    """Move the weights by `step` in all, against the gradient of `loss`."""
    weights = [weight for weight in module.parameters() if weight.requires_grad]
    gradients = torch.autograd.grad(loss, weights, materialize_grads=True)
    length = torch.nn.utils.get_total_norm(gradients)
    for weight, gradient in zip(weights, gradients, strict=True):
        weight.detach().sub_(step * gradient / length)


def test_a_new_flow_has_a_gaussians_likelihood_and_denoising_error():
    network = FlowSettings(blocks=1, flows=1, layers=1, width=2, noise_level=2.0)
    module = ready(FlowModule, network, denoising_weight=3.0)
    found = terms(module, {"sources": torch.randn(1, 1, 100_000)})
    entropy = 0.5 * math.log(2 * math.pi * math.e)
    assert found["latent_nll/a"].item() == pytest.approx(entropy, abs=0.01)
    assert found["nll/a"].item() == pytest.approx(entropy + 0.5 * math.log(5), abs=0.01)
    assert found["denoising"].item() == pytest.approx(math.log(1 / 5 + 0.02), abs=0.02)
    torch.testing.assert_close(found["loss"], found["nll/a"] + 3 * found["denoising"])


def test_a_predictors_denoising_term_is_the_error_of_its_denoised_frames():
    network = PredictorSettings(
        4, 1, 2, 4, 1, "mixture", min_noise_db=-7, max_noise_db=-6, backbone="bands"
    )
    module = perturb(ready(PredictorModule, network, denoising_weight=3.0))
    model = module.model
    clean = torch.randn(1, 1, 20_000)
    level = torch.tensor([0.47])
    noisy = clean + level * torch.randn_like(clean)
    error = (noisy + level**2 * model.score(noisy, level) - clean).square().mean() / level**2
    found = terms(module, {"sources": clean})
    assert found["denoising"].item() == pytest.approx(math.log(error + 0.02), abs=0.05)
    torch.testing.assert_close(found["loss"], found["nll"] + 3 * found["denoising"])
    module.train()
    before = terms(module, {"sources": clean})["denoising"]
    descend(module, before, step=0.01)
    assert terms(module, {"sources": clean})["denoising"] < before


@pytest.mark.parametrize(
    ("kind", "network"),
    [
        (FlowModule, FlowSettings(blocks=1, flows=1, layers=1, width=2)),
        (InstGlowModule, InstGlowSettings(window=16, hop=4, flows=1, layers=1, width=4)),
        (PredictorModule, PredictorSettings(channels=4, overlap=1, width=4, max_noise_db=-80)),
    ],
)
def test_the_likelihood_term_raises_the_datas_density(kind, network):
    module = ready(kind, network)
    solos = 0.3 * torch.randn(2, 1, 256)
    before = module.model.log_prob(solos, torch.zeros(2)).sum()
    descend(module, terms(module, {"sources": solos})["loss"], step=0.01)
    assert module.model.log_prob(solos, torch.zeros(2)).sum() > before


def test_the_transformers_loss_is_the_nll_of_tokens_decoded_one_by_one():
    codec = LqvaeSettings(**CODEC)
    network = TransformerSettings(context=8, layers=1, width=8, attention=8, hidden=8, codec=codec)
    module = perturb(ready(TransformerModule, network), 0.3)
    tokens = torch.randint(64, (1, 6))
    decoder = module.model.start(1, 6)
    nll = 0
    for token in tokens.T:
        nll -= decoder.log_probs[0, token[0]] / 6
        decoder.push(token)
    torch.testing.assert_close(terms(module, {"tokens": tokens})["loss"], nll)


def codec_module(identity_start=False, **weights):
    network = LqvaeSettings(**CODEC, codebook="loss", identity_start=identity_start)
    module = ready(LqvaeModule, network, sources="ab", **weights)
    solos = torch.randn(1, 2, 512)
    module.model.codebook.initialise(module.model.embed(solos[0]))
    return module, solos


def test_the_codecs_terms_are_the_papers_equations():
    module, solos = codec_module(commitment=0.25, linearisation=2.0, spectral=3.0)
    codec = module.model
    audio = torch.cat([solos[0], solos.mean(1)])
    vectors = codec.embed(audio)
    decoded = codec.decode(codec.encode(audio))

    def quantised(x):
        return codec.codebook.codes[torch.cdist(x, codec.codebook.codes).argmin(-1)]

    first, second, of_mean = quantised(vectors)
    distance = (vectors - quantised(vectors)).square().mean()
    wanted = {
        "reconstruction": (decoded - audio).square().mean(),
        "commitment": distance,
        "codebook": distance,
        "linearisation": (of_mean - quantised((first + second) / 2)).square().mean(),
        "spectral": spectral_error(decoded, audio).mean(),
    }
    found = terms(module, {"sources": solos})
    for name, value in wanted.items():
        # The mean of two codes can be as near to one as to the other, and rounding decides.
        tolerance = 0.1 if name == "linearisation" else 1e-4
        assert 0 < found[name].item() == pytest.approx(value.item(), rel=tolerance), name
    weights = {"commitment": 0.25, "linearisation": 2.0, "spectral": 3.0}
    total = sum(weights.get(name, 1.0) * found[name] for name in wanted)
    torch.testing.assert_close(found["loss"], total)


def test_the_peak_loss_is_the_mean_of_the_largest_errors(monkeypatch):
    monkeypatch.setattr("lightning_modules.lqvae.PEAK_SAMPLES", 3)
    module, solos = codec_module(peak=0.02, mixtures=False)
    errors = (module.model.decode(module.model.encode(solos[0])) - solos[0]).square()
    found = terms(module, {"sources": solos})
    torch.testing.assert_close(found["peak"], errors.sort().values[:, -3:].mean())
    plain = terms(codec_module(mixtures=False)[0], {"sources": solos})
    torch.testing.assert_close(found["loss"], plain["loss"] + 0.02 * found["peak"])


def test_latent_means_are_committed_and_counted_by_the_codebook():
    found, uses = {}, {}
    for means in (False, True):
        module, solos = codec_module(latent_means=means, mixtures=False)
        codebook = module.model.codebook
        codebook.counts.zero_()
        found[means] = terms(module.train(), {"sources": solos})["commitment"]
        uses[means] = codebook.counts.sum().item() / 0.01
    mean = codebook.codes[module.model.encode(solos[0])].mean(0)
    distance = torch.cdist(mean, codebook.codes).amin(1).square().mean() / CODEC["dimension"]
    assert (found[True] - found[False]).item() == pytest.approx(distance.item(), rel=1e-2)
    assert [uses[False], uses[True]] == pytest.approx([2 * 128, 4 * 128], rel=1e-4)


@pytest.mark.parametrize(("term", "moves"), [("commitment", "encoder"), ("codebook", "codebook")])
def test_commitment_moves_the_encoder_and_the_codebook_loss_the_codes(term, moves):
    module, solos = codec_module()
    terms(module, {"sources": solos})[term].backward()
    moved = [name for name, x in module.model.named_parameters() if x.grad is not None]
    assert {name.split(".")[0] for name in moved} == {moves}


def test_the_linearisation_loss_makes_the_encoder_more_linear():
    module, solos = codec_module()

    def bend():
        embed = module.model.embed
        return (embed(solos.mean(1)) - embed(solos[0]).mean(0)).square().mean()

    before = bend()
    descend(module, terms(module, {"sources": solos})["linearisation"], step=0.05)
    assert bend() < 0.99 * before


def test_the_nonlinearity_is_that_of_the_encoder_before_quantisation():
    module, solos = codec_module()
    bend = module.model.embed(solos.mean(1)) - module.model.embed(solos[0]).mean(0)
    found = terms(module, {"sources": solos})["nonlinearity"].item()
    assert 1e-6 < found == pytest.approx(bend.square().mean().item(), rel=1e-4)
    affine, solos = codec_module(identity_start=True)
    assert terms(affine, {"sources": solos})["nonlinearity"] < 1e-10


@pytest.mark.parametrize("identity_start", [True, False])
def test_only_a_random_start_gives_the_linearisation_loss_a_bend_to_work_on(identity_start):
    module, solos = codec_module(identity_start)
    terms(module, {"sources": solos})["linearisation"].backward()
    assert (module.model.encoder[0].weight.grad.norm() > 1e-6) != identity_start


def test_the_spectral_error_hears_level_and_pitch_but_not_phase():
    x, other = (torch.from_numpy(tone(hertz))[None] for hertz in (440, 900))
    errors = [spectral_error(y, x).item() for y in (-x, 0.9 * x, 0.5 * x, other)]
    assert errors[0] < 1e-5 < errors[1] < errors[2] < errors[3]
    assert errors[2] == pytest.approx(5 * errors[1], rel=1e-3)


def test_the_remix_loss_is_lowest_for_the_right_sources():
    network = PosteriorSettings(objective="remix", backbone="stft", stacks=1, layers=1, width=4)
    module = ready(PosteriorModule, network, sources="ab").train()
    sources = torch.randn(1, 2, 900)
    losses = []
    for estimate in (sources, 0.7 * sources, sources.flip(1)):
        module.model.forward = lambda mixture, x=estimate: (x, torch.ones_like(x))
        losses.append(terms(module, {"sources": sources, "mixture": sources.sum(1)})["loss"])
    assert losses[0] < losses[1] < losses[2]


@pytest.mark.parametrize("term", ["error_db", "cross_entropy", "loss"])
@pytest.mark.parametrize(("solo", "background"), [(1.0, 0.1), (0.1, 1.0)])
def test_each_contrastive_term_prefers_a_mask_for_the_louder_part(term, solo, background):
    network = ContrastiveSettings(stacks=1, layers=1, width=4, windows=[256], hop=128)
    module = ready(ContrastiveModule, network)
    batch = {
        "sources": solo * torch.randn(1, 1, 1024),
        "background": background * torch.randn(1, 1024),
    }
    found = {}
    for logit in (-3.0, 3.0):
        module.model.learned_logits = lambda mixture, x=logit: [torch.full((1, 128, 9), x)]
        found[logit] = terms(module, batch)
        weighted = module.cross_entropy_weight * found[logit]["cross_entropy"]
        torch.testing.assert_close(found[logit]["loss"], found[logit]["error_db"] + weighted)
    assert (found[3.0][term] < found[-3.0][term]) == (solo > background)
