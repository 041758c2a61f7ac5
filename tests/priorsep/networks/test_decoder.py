import torch
from helpers import perturb

from priorsep.networks.decoder import Decoder
from priorsep.networks.transformer import CausalTransformer


def test_the_cache_equals_the_full_pass_also_when_reordered():
    network = perturb(
        CausalTransformer(codes=7, context=16, layers=2, width=8, attention=8, heads=2, hidden=8),
        0.3,
    )
    tokens = torch.randint(7, (3, 16))
    decoder = Decoder(network, batch=3, length=16)
    full = network(tokens)
    parents = torch.tensor([2, 2, 0])
    for step in range(15):
        if step == 6:
            tokens = tokens[parents]
            full = full[parents]
        decoder.push(tokens[:, step], parents if step == 6 else None)
        torch.testing.assert_close(decoder.log_probs, full[:, step + 1], atol=1e-5, rtol=1e-5)


def test_past_its_context_the_decoder_sees_the_latest_tokens():
    network = perturb(
        CausalTransformer(codes=7, context=8, layers=2, width=8, attention=8, heads=2, hidden=8),
        0.3,
    )
    tokens = torch.randint(7, (2, 31))
    decoder = Decoder(network, batch=2, length=30)
    for step in range(30):
        decoder.push(tokens[:, step])
        seen = decoder.filled - 1
        assert seen >= min(step + 1, 4)
        wanted = network(tokens[:, step + 1 - seen : step + 2])[:, -1]
        torch.testing.assert_close(decoder.log_probs, wanted, atol=1e-5, rtol=1e-5)


def test_sequences_that_keep_sharing_their_past_stay_right():
    network = perturb(
        CausalTransformer(codes=3, context=8, layers=2, width=8, attention=8, heads=2, hidden=8),
        0.3,
    )
    tokens = torch.zeros(5, 0, dtype=torch.long)
    decoder = Decoder(network, batch=5, length=30)
    for _ in range(30):
        parents = torch.randint(5, (5,))
        tokens = torch.cat([tokens[parents], torch.randint(3, (5, 1))], 1)
        decoder.push(tokens[:, -1], parents)
        seen = tokens[:, 1 - decoder.filled :]
        wanted = network(torch.cat([seen, seen[:, :1]], 1))[:, -1]
        torch.testing.assert_close(decoder.log_probs, wanted, atol=1e-5, rtol=1e-5)
