"""The codec, the Transformer and inference over their tokens."""

import itertools
from pathlib import Path

import pytest
import torch
from helpers import checkpoint, fails, perturb, run
from scipy.stats import chisquare

import priorsep
from priorsep.errors import UserError
from priorsep.models.lqvae import Lqvae, LqvaeSettings
from priorsep.models.transformer import TokenPrior, TransformerSettings
from priorsep.networks.codebook import Codebook
from priorsep.networks.decoder import Decoder
from priorsep.networks.transformer import CausalTransformer
from priorsep.solvers import LatentBayes
from priorsep.solvers.latent_bayes import rejection_scores
from priorsep.solvers.token_posterior import Likelihood, sample_pair

K = 5


@pytest.fixture
def codec():
    return Lqvae(["a", "b"], 8000, LqvaeSettings([2, 2], 1, 4, 3, K, counted=200)).freeze()


def token_priors(codec, names="ab", context=8):
    settings = TransformerSettings(context, 1, 8, 8, 2, 8, codec.settings)
    priors = [TokenPrior([name], 8000, settings) for name in names]
    for prior in priors:
        prior.adopt(codec)
    return [prior.freeze() for prior in priors]


def gaussian_by_hand(codec, token, sigma):
    codes, nearest = codec.codebook.codes.double(), codec.sum_table()
    return -(codes[nearest] - codes[token]).square().sum(2) / (2 * sigma**2)


def test_the_sum_table_against_brute_force():
    codec = Lqvae(["a"], 8000, LqvaeSettings([2], 1, 4, 8, 50))
    codes, table = codec.codebook.codes, codec.sum_table().long()
    distances = torch.cdist((codes[:, None] + codes) / 2, codes[None])
    torch.testing.assert_close(
        distances.gather(2, table[..., None])[..., 0], distances.amin(2), atol=1e-4, rtol=0
    )
    assert torch.equal(table, table.T) and table.diagonal().tolist() == list(range(50))


def test_moving_averages_find_clusters_and_restart_unused_codes():
    codebook, centres = Codebook(4, 2, 0.8), torch.tensor([[5.0, 0], [0, 5], [-5, 0], [0, -5]])
    codebook.initialise(centres[:1].repeat(40, 1))
    codebook.codes[1:] += 100
    codebook.sums[1:] += 1000
    for _ in range(100):
        vectors = centres.repeat(10, 1) + 0.1 * torch.randn(40, 2)
        codebook.update(vectors, codebook.nearest(vectors))
    assert codebook.codes.norm(dim=1).max() < 6 and codebook.perplexity() > 2.5


def test_the_codebook_can_learn_by_its_loss():
    flags = [
        "--config",
        "lqvae/tiny",
        "--model.network.codebook",
        "loss",
        "--checkpoint.every_n_steps",
        19,
    ]
    run("fit", *flags)
    before, after = (
        checkpoint("runs/lqvae-tiny", n)["state_dict"]["model.codebook.codes"]
        for n in ("previous", "last")
    )
    assert not torch.equal(before, after)
    header = Path("runs/lqvae-tiny/metrics.csv").read_text().splitlines()[0]
    assert {"val/codebook", "val/sdr", "val/linear_match", "val/codes_in_use"} <= set(
        header.split(",")
    )


def test_the_papers_sizes():
    with torch.device("meta"):
        prior = TokenPrior(["a"], 22050, TransformerSettings())
    assert (
        prior.codec.hop == 64 and 145e6 < sum(p.numel() for p in prior.network.parameters()) < 160e6
    )


def test_the_cache_equals_the_full_pass_also_when_reordered():
    network, tokens = (
        perturb(CausalTransformer(7, 16, 2, 8, 8, 2, 8), 0.3),
        torch.randint(7, (3, 16)),
    )
    decoder, full, parents = Decoder(network, 3, 16), network(tokens), torch.tensor([2, 2, 0])
    for step in range(15):
        if step == 6:
            tokens, full = tokens[parents], full[parents]
        decoder.push(tokens[:, step], parents if step == 6 else None)
        torch.testing.assert_close(decoder.log_probs, full[:, step + 1], atol=1e-5, rtol=1e-5)


def test_past_its_context_the_decoder_sees_the_latest_tokens():
    network, tokens = (
        perturb(CausalTransformer(7, 8, 2, 8, 8, 2, 8), 0.3),
        torch.randint(7, (2, 31)),
    )
    decoder = Decoder(network, 2, 30)
    for step in range(30):
        decoder.push(tokens[:, step])
        seen = decoder.filled - 1
        assert seen >= min(step + 1, 4)
        wanted = network(tokens[:, step + 1 - seen : step + 2])[:, -1]
        torch.testing.assert_close(decoder.log_probs, wanted, atol=1e-5, rtol=1e-5)


@pytest.mark.parametrize(("sigma", "handicap"), [(1.0, 0), (0.001, 0), (0.001, 300), (0.1, 120)])
def test_sampled_pairs_follow_the_enumerated_posterior(codec, sigma, handicap):
    """With a handicap, the priors all but rule out every pair that the likelihood allows."""
    priors = torch.randn(2, K)
    priors[:, 1:] -= handicap
    priors = priors.log_softmax(1)
    joint = (
        (priors[0, :, None] + priors[1] + gaussian_by_hand(codec, 3, sigma)).flatten().softmax(0)
    )
    likelihood = Likelihood(codec.codebook.codes, codec.sum_table(), sigma)
    z1, z2 = sample_pair(priors[0].expand(4000, K), priors[1].expand(4000, K), likelihood, 3)
    counts, common = (z1 * K + z2).bincount(minlength=K * K).double(), joint > 1e-3
    assert counts[~common].sum() < 30
    expected = joint[common] / joint[common].sum() * counts[common].sum()
    assert common.sum() == 1 or chisquare(counts[common], expected).pvalue > 0.001


def test_the_counted_likelihood_by_hand(codec):
    triples = torch.randint(K, (60, 3))
    likelihood = Likelihood(
        codec.codebook.codes, codec.sum_table(), 1.0, triples, smoothing=2.0, weight=3.0
    )
    counts = torch.zeros(K, K, K)
    for first, second, mixed in triples:
        counts[mixed, first, second] += 1
        counts[mixed, second, first] += 1
    gaussian = torch.stack([gaussian_by_hand(codec, m, 1.0) for m in range(K)]).softmax(0).float()
    wanted = (counts + 2 * gaussian) / (counts.sum(0) + 2)
    torch.testing.assert_close(torch.stack([likelihood.linear(m) for m in range(K)]), wanted**3)


def test_a_wide_beam_finds_the_best_sequence(codec):
    priors, mixture = token_priors(codec), [1, 4, 2]
    sequences = torch.tensor(list(itertools.product(range(K), repeat=3)))
    first, second = (
        p.network(sequences).gather(2, sequences[..., None]).sum((1, 2)) for p in priors
    )
    scores = first[:, None] + second
    for step, token in enumerate(mixture):
        scores = (
            scores
            + gaussian_by_hand(codec, token, 0.7)[sequences[:, None, step], sequences[:, step]]
        )
    best = list(divmod(int(scores.argmax()), len(sequences)))
    tokens, log_priors = LatentBayes(priors, "beam", candidates=K**4, sigma=0.7).infer(
        mixture, None
    )
    assert torch.equal(tokens[:, 0], sequences[best])
    torch.testing.assert_close(3 * log_priors[:, 0], torch.stack([first[best[0]], second[best[1]]]))


def test_rejection_ranks_all_cross_pairs():
    decoded, log_priors = (
        torch.randn(2, 3, 50),
        torch.tensor([[0.0, -0.1, -0.1], [-0.1, -0.1, 0.0]]),
    )
    mixture = decoded[0, 2] + decoded[1, 1]
    assert rejection_scores(log_priors, decoded, mixture, 0).argmax() == 0 * 3 + 2
    assert rejection_scores(log_priors, decoded, mixture, 1).argmax() == 2 * 3 + 1


@pytest.mark.parametrize("search", ["sample", "beam"])
@pytest.mark.parametrize("select", ["rejection", "mean"])
def test_a_mixture_longer_than_the_context(codec, search, select):
    codec.remember(torch.randint(K, (300, 3)))
    mixture = torch.randn(2, 201)
    solver = LatentBayes(token_priors(codec), search, "counted", candidates=3, select=select)
    torch.testing.assert_close(solver(mixture).sum(1), mixture, atol=1e-4, rtol=0)


def test_what_cannot_be_combined_is_refused(codec):
    with pytest.raises(UserError, match="two sources, not 3: its sum table"):
        LatentBayes(token_priors(codec, "abc"))
    other = Lqvae(["a", "b"], 8000, codec.settings)
    with pytest.raises(UserError, match="different codecs"):
        LatentBayes(token_priors(codec, "a") + token_priors(other, "b"))


def test_tokens_are_encoded_once_and_the_codec_stays_frozen(runs, monkeypatch, tmp_path):
    calls, encode = [], Lqvae.encode
    monkeypatch.setattr(Lqvae, "encode", lambda self, x: calls.append(1) or encode(self, x))
    fit = ["fit", "--config", "transformer/tiny", "--data.cache_dir", tmp_path / "tokens"]
    run(*fit, "--trainer.default_root_dir", "first", "--trainer.max_steps", 1)
    once = len(calls)
    run(*fit, "--trainer.default_root_dir", "second")
    assert len(calls) == once > 0
    assert (
        priorsep.load_model("second").codec.fingerprint()
        == priorsep.load_model(runs / "lqvae-tiny").fingerprint()
    )
    assert "is no codec" in fails(
        *fit, "--trainer.default_root_dir", "third", "--model.codec", "runs/flow-tiny"
    )
