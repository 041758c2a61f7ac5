"""A model that starts from another keeps what it knew of each source, under that source's name."""

import pytest
import torch

from priorsep.errors import UserError
from priorsep.models import FAMILIES, SourceModel
from priorsep.settings import from_plain
from priorsep.storage import load_model

SMALL = {"layers": 2, "width": 4}
FLOW = SMALL | {"blocks": 2, "flows": 2, "noise_level": 0.01, "max_noise_level": 1.0}
MASKER = SMALL | {"objective": "remix", "backbone": "stft", "stacks": 1, "windows": [512, 256]}
DICTIONARY = SMALL | {"window": 32, "flows": 2, "mean_frames": True}
OLD = ["C4", "D4", "E4"]
NEW = [["E4", "C4", "D4"], ["F4", "E4", "C4", "D4"], ["D4", "F4"]]


def build(family, settings, sources):
    kind = FAMILIES[family]
    return kind(sources, 8000, from_plain(kind.settings_type, settings)).eval()


@torch.no_grad()
def trained(family, settings, sources=OLD):
    model = build(family, settings, sources)
    for weight in model.parameters():
        weight.add_(0.1 * torch.randn_like(weight))
    model.level.uniform_(0.5, 1)
    return model


def signals(model, *shape):
    """The same (1, source, *shape) noise for a name, wherever the name stands."""
    generators = [torch.Generator().manual_seed(ord(name[0])) for name in model.sources]
    return torch.stack([torch.randn(shape, generator=each) for each in generators])[None]


def density(model):
    return model.log_prob(signals(model, 64), torch.tensor([0.1]))[0]


def semantic_latents(model):
    return model.encode(torch.linspace(0, 1, 16)[None, None])[0][0, 0]


def stems(model):
    time = torch.arange(2000)
    return model.separate((torch.hann_window(2000) * (time.sin() + (time / 9).sin()))[None])[0]


CASES = {
    "flow": ("flow", FLOW | {"resonator": True, "weight_norm": True}, density),
    "instglow": ("instglow", SMALL | {"window": 16, "hop": 4, "flows": 2}, density),
    "masker": ("posterior", MASKER | {"hop": 64}, stems),
    "glow": ("dds", DICTIONARY, semantic_latents),
    "realnvp": (
        "dds",
        DICTIONARY | {"kind": "realnvp"},
        lambda model: model.note_log_probs(signals(model, 16))[0],
    ),
    "nmf": ("nmf", {"templates": 2, "window": 16}, lambda model: model.level),
}


@pytest.mark.slow
@pytest.mark.parametrize("sources", NEW, ids=" ".join)
@pytest.mark.parametrize("case", CASES)
def test_each_name_keeps_its_output(case, sources):
    family, settings, output = CASES[case]
    old = trained(family, settings)
    new = build(family, settings, sources)
    new.start_from(old)
    for name in set(sources) & set(OLD):
        kept = output(new)[sources.index(name)]
        torch.testing.assert_close(kept, output(old)[OLD.index(name)], atol=1e-4, rtol=1e-4)


def test_a_wavenet_encoder_is_reordered():
    settings = SMALL | {"stacks": 1, "squeeze": 2}
    old = trained("posterior", settings)
    old.weights.uniform_(0.5, 1)
    new = build("posterior", settings, NEW[0])
    new.start_from(old)
    torch.testing.assert_close(stems(new), stems(old)[[2, 0, 1]])


@torch.no_grad()
@pytest.mark.parametrize("place", [0, 2, 4])
def test_band_keeps_its_stems_beside_a_new_guitar(place):
    band = load_model("band")
    sources = list(reversed(band.sources))
    sources.insert(place, "guitar")
    new = type(band)(sources, band.sample_rate, band.settings).eval()
    new.start_from(band)
    mixture = torch.randn(1, 16000)
    before = dict(zip(band.sources, band.separate(mixture)[0], strict=True))
    for name, stem in zip(sources, new.separate(mixture)[0], strict=True):
        assert (stem - before.get(name, 0)).square().mean() < 1e-4, name


def test_a_new_name_takes_the_stems_of_those_that_leave():
    family, settings, _ = CASES["masker"]
    old = trained(family, settings)
    new = build(family, settings, ["rest", "E4"])
    new.start_from(old)
    torch.testing.assert_close(stems(new)[0], stems(old)[:2].sum(0), atol=1e-4, rtol=0)


def test_the_first_batch_standardises_only_a_new_source():
    old = trained("flow", FLOW)
    new = build("flow", FLOW, ["F4", "D4"])
    new.start_from(old)
    torch.testing.assert_close(density(new.train())[1], density(old)[1])
    assert new.flow.blocks[0].layers[0].log_scale[0].all()


def test_one_source_starts_another():
    old = trained("flow", FLOW, ["saw"])
    new = build("flow", FLOW, ["sine"])
    new.start_from(old)
    torch.testing.assert_close(new.state_dict(), old.state_dict())


@pytest.mark.parametrize(
    ("family", "settings", "sources", "cause"),
    [
        ("flow", FLOW | {"width": 6}, NEW[1], "do not fit"),
        ("flow", FLOW | {"layers": 3}, OLD, "do not fit"),
        ("flow", FLOW, ["a", "b", "c"], "matched by name"),
        ("nmf", {}, OLD, "a flow model cannot start a nmf"),
    ],
)
def test_what_cannot_fit_is_refused_and_changes_nothing(family, settings, sources, cause):
    new = build(family, settings, sources)
    before = {key: value.clone() for key, value in new.state_dict().items()}
    with pytest.raises(UserError, match=cause):
        new.start_from(trained("flow", FLOW))
    torch.testing.assert_close(new.state_dict(), before)


def test_a_family_of_unknown_layout_is_not_matched_by_position():
    class Levels(SourceModel):
        family = "levels"

    with pytest.raises(UserError, match="same order"):
        Levels(["a", "b"], 8000, None).start_from(Levels(["b", "a"], 8000, None))
