import itertools
from types import SimpleNamespace

import pytest
import torch
from helpers import snr
from known_priors import Dice, coarse_and_fine
from scipy.stats import chisquare

from priorsep.errors import UserError
from priorsep.models.lqvae import Lqvae, LqvaeSettings
from priorsep.models.transformer import TokenPrior, TransformerSettings
from priorsep.solvers import LatentBayes
from priorsep.solvers.latent_bayes import rejection_scores
from priorsep.solvers.token_posterior import Likelihood, resample, sample_pair, sample_with_evidence

K = 5


@pytest.fixture
def codec():
    return Lqvae(
        ["a", "b"],
        8000,
        LqvaeSettings(strides=[2, 2], blocks=1, width=4, dimension=3, codes=K, counted=200),
    ).freeze()


def token_priors(codec, names="ab", context=8):
    settings = TransformerSettings(
        context=context, layers=1, width=8, attention=8, heads=2, hidden=8, codec=codec.settings
    )
    priors = [TokenPrior([name], 8000, settings) for name in names]
    for prior in priors:
        prior.adopt(codec)
    return [prior.freeze() for prior in priors]


def gaussian_by_hand(codec, token, sigma):
    codes = codec.codebook.codes.double()
    nearest = codec.sum_table()
    return -(codes[nearest] - codes[token]).square().sum(2) / (2 * sigma**2)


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
    counts = (z1 * K + z2).bincount(minlength=K * K).double()
    common = joint > 1e-3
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
    priors = token_priors(codec)
    mixture = [1, 4, 2]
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
    tokens, log_priors = LatentBayes(priors, search="beam", candidates=K**4, sigma=0.7).infer(
        mixture, None
    )
    assert torch.equal(tokens[:, 0], sequences[best])
    torch.testing.assert_close(3 * log_priors[:, 0], torch.stack([first[best[0]], second[best[1]]]))


def test_rejection_ranks_all_cross_pairs():
    decoded = torch.randn(2, 3, 50)
    log_priors = torch.tensor([[0.0, -0.1, -0.1], [-0.1, -0.1, 0.0]])
    mixture = decoded[0, 2] + decoded[1, 1]
    assert rejection_scores(log_priors, decoded, mixture, 0).argmax() == 0 * 3 + 2
    assert rejection_scores(log_priors, decoded, mixture, 1).argmax() == 2 * 3 + 1


@pytest.mark.slow
@pytest.mark.parametrize("search", ["sample", "beam"])
@pytest.mark.parametrize("select", ["rejection", "mean"])
def test_a_mixture_longer_than_the_context(codec, search, select):
    codec.remember(torch.randint(K, (300, 3)))
    mixture = torch.randn(2, 201)
    solver = LatentBayes(
        token_priors(codec), search=search, likelihood="counted", candidates=3, select=select
    )
    torch.testing.assert_close(solver(mixture).sum(1), mixture, atol=1e-4, rtol=0)


def test_what_cannot_be_combined_is_refused(codec):
    with pytest.raises(UserError, match="two sources, not 3: its sum table"):
        LatentBayes(token_priors(codec, "abc"))
    other = Lqvae(["a", "b"], 8000, codec.settings)
    with pytest.raises(UserError, match="different codecs"):
        LatentBayes(token_priors(codec, "a") + token_priors(other, "b"))


@pytest.mark.slow
@pytest.mark.parametrize("search", ["sample", "beam"])
@pytest.mark.parametrize("likelihood", ["gaussian", "counted"])
@pytest.mark.parametrize("output", ["decoded", "mask"])
def test_the_only_explanation_is_found_in_order_and_at_scale(search, likelihood, output):
    priors, stems = coarse_and_fine(length=256)
    solver = LatentBayes(
        priors,
        search=search,
        likelihood=likelihood,
        candidates=2,
        sigma=0.3,
        select="rejection",
        output=output,
        mask_seconds=0.016,
    )
    found = solver(stems.sum(0)[None])[0]
    assert snr(found[1], stems[1]) > (100 if output == "decoded" else 15)
    assert snr(found[0], stems[0]) > (100 if output == "decoded" else 25)


def gambler(**settings):
    """Its likelihood says nothing, so the candidates are all that the priors allow."""
    priors = [Dice("a", {8: 3.0, -8: 1.0}), Dice("b", {2: 1.0, -2: 3.0})]
    return LatentBayes(priors, candidates=400, sigma=1e6, output="decoded", **settings)


@pytest.mark.parametrize(
    ("settings", "wanted"),
    [
        ({"select": "rejection", "alpha": 0.0}, [4, -1]),
        ({"select": "rejection", "alpha": 100.0}, [-4, 1]),
        ({"select": "mean"}, [2, -0.5]),
    ],
)
def test_selection_takes_the_likeliest_pair_or_the_fitting_one_or_the_mean(settings, wanted):
    found = gambler(**settings)(torch.tensor([[-3.0]])).flatten()
    assert found.tolist() == pytest.approx(wanted, abs=0.45)


def test_other_alphas_and_the_oracle_choose_among_the_same_candidates():
    solver = gambler(select="rejection", other_alphas=[100.0])
    mixture = torch.tensor([-3.0])
    solver(mixture[None])
    assert solver.variants(mixture)["rejection, α = 100"].flatten().tolist() == [-4, 1]
    oracles = solver.oracles(mixture, references=torch.tensor([[-3.1], [-1.4]]))
    assert oracles["best candidate, decoded (oracle)"].flatten().tolist() == [-4, -1]
    assert oracles["codec ceiling (oracle)"].flatten().tolist() == [-3, -1.5]
    assert solver.priors[0].starts == 1


@pytest.mark.parametrize(("sigma", "handicap"), [(1.0, 0), (0.1, 120)])
def test_the_evidence_against_enumeration(codec, sigma, handicap):
    """It is known up to a constant, which all candidates share."""
    priors = torch.randn(2, 6, K)
    priors[:, :3, 1:] -= handicap
    first, second = priors.log_softmax(2)
    joint = first[:, :, None] + second[:, None] + gaussian_by_hand(codec, 3, sigma)
    likelihood = Likelihood(codec.codebook.codes, codec.sum_table(), sigma)
    evidence = sample_with_evidence(first, second, likelihood, 3)[2]
    difference = evidence - joint.logsumexp((1, 2))
    assert (difference - difference[0]).abs().max() < 1e-3


@pytest.mark.parametrize("seed", range(5))
def test_resampling_keeps_to_groups_and_to_weights(seed):
    weights = torch.tensor([2.0, 0.0, 1.0, 1.0, 0.0, 300.0, 0.0, 100.0, 7.0])
    parents = resample(weights.log(), 4, torch.Generator().manual_seed(seed))
    assert parents.tolist() == [0, 0, 2, 3, 5, 5, 5, 7, 8]


class Stubborn(Dice):
    """Repeats its first token."""

    def start(self, batch, length):
        decoder = SimpleNamespace(log_probs=self.log_probs.expand(batch, -1))

        def push(tokens, parents):
            decoder.log_probs = 30.0 * torch.eye(33)[tokens] - 30

        decoder.push = push
        return decoder


@pytest.mark.parametrize(("particles", "steps_heeded"), [(1, 1), (2000, 4)])
def test_particles_let_later_tokens_decide_an_earlier_one(particles, steps_heeded):
    """In silence the sources cancel, and each step favours a = 4 by 3 to 2."""
    priors = [Stubborn("a", {4: 1.0, -4: 1.0}), Dice("b", {4: 2.0, -4: 3.0})]
    solver = LatentBayes(priors, candidates=2000, sigma=0.3, particles=particles)
    tokens = solver.infer([16] * 4, None)[0]
    odds = 1.5**steps_heeded
    assert (tokens[0] == tokens[0, :, :1]).all()
    assert (tokens[0] == 20).float().mean().item() == pytest.approx(odds / (1 + odds), abs=0.035)


@pytest.mark.parametrize("temperature", [0.5, 2.0])
def test_the_temperature_takes_a_root_of_each_prior(temperature):
    """In silence the sources cancel, so the odds for a = 4 are 2·3 to 1 at a temperature of 1."""
    priors = [Dice("a", {4: 2.0, -4: 1.0}), Dice("b", {4: 1.0, -4: 3.0})]
    solver = LatentBayes(priors, candidates=2000, sigma=0.3, temperature=temperature)
    odds = 6 ** (1 / temperature)
    found = (solver.infer([16] * 4, None)[0][0] == 20).float().mean().item()
    assert found == pytest.approx(odds / (1 + odds), abs=0.02)
