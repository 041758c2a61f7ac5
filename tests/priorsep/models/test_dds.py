import pytest
import torch
from helpers import perturb, tone

from priorsep.models.dds import DdsSettings, NoteDictionary

NOTES = ["A4", "A5", "A6"]


def dictionary(kind="glow"):
    return NoteDictionary(NOTES, 8000, DdsSettings(kind, 128, 2, 2, 8)).eval()


def test_features_of_a_full_scale_tone():
    model = dictionary()
    x = torch.from_numpy(tone(1000, level=1))
    features = model.features(x)
    assert features.shape == (64, 126) and features[:, 5].argmax() == 15
    assert features[15, 5].item() == pytest.approx(1, abs=1e-4)
    torch.testing.assert_close(
        model.frame_features(x[4 * 64 : 6 * 64]), features[:, 5], atol=1e-4, rtol=0
    )


@pytest.mark.parametrize("kind", ["glow", "realnvp"])
def test_entries_encode_to_their_note_and_latents(kind):
    model = perturb(dictionary(kind), 0.02)
    latents = torch.randn(3, model.free, 5)
    found = model.encode(model.entries(latents).permute(2, 0, 1))[0]
    torch.testing.assert_close(
        found[..., -model.free :].permute(1, 2, 0), latents, atol=1e-3, rtol=0
    )
    if kind == "glow":
        torch.testing.assert_close(found[..., :3], torch.eye(3).expand(5, 3, 3), atol=1e-3, rtol=0)
