import json
from pathlib import Path

import pytest
import safetensors.torch
import torch
from helpers import ROOT, fails, perturb, same_tensors, write

import priorsep
from priorsep import storage
from priorsep.errors import UserError
from priorsep.models.flow import FlowPrior, FlowSettings
from priorsep.pretrained import bundled_models


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "upgrade priorsep"),
        ({"family": "os.system"}, "unknown family"),
        ({"sources": ["../../escape", "b"]}, "cannot name a source"),
        ({"sources": ["C:\\escape", "b"]}, "cannot name a source"),
        ({"sources": ["a", "A"]}, "twice"),
        ({"sample_rate": 10**9}, "sample_rate"),
        ({"settings": {"width": 10**9}}, "width is"),
        ({"settings": {"width": 4096}}, "do not fit"),
        ({"settings": {"width": "8"}}, "must be int"),
        ({"settings": None}, "incomplete"),
    ],
)
def test_a_model_files_header_is_checked(change, message, tiny_runs):
    model = priorsep.load_model(tiny_runs / "posterior-tiny")
    header = {storage.HEADER: json.dumps(storage.describe(model) | change)}
    safetensors.torch.save_file(model.state_dict(), "model.safetensors", header)
    printed = fails("separate", write("a.wav"), "--model", "model.safetensors")
    assert "model.safetensors" in printed and message in printed


def test_other_files_are_not_models(tiny_runs):
    assert "not a priorsep model" in fails("separate", "a.wav", "--model", write("a.wav"))
    assert "cannot separate" in fails("separate", "a.wav", "--model", tiny_runs / "lqvae-tiny")
    assert "holds a flow model" in fails(
        "test", "--config", "lqvae/tiny", "--ckpt_path", tiny_runs / "flow-tiny"
    )


def small_flow(**settings):
    sizes = FlowSettings(blocks=1, flows=1, layers=1, width=2, **settings)
    return perturb(FlowPrior(["a", "b"], 8000, sizes))


@pytest.mark.parametrize("half", [False, True])
def test_no_changed_byte_of_an_export_gives_another_model(half):
    storage.export_model(small_flow(), "whole.safetensors", half)
    whole = priorsep.load_model("whole.safetensors")
    content = Path("whole.safetensors").read_bytes()
    for place in range(0, len(content), 11):
        damaged = bytearray(content)
        damaged[place] ^= 1
        Path("damaged.safetensors").write_bytes(damaged)
        try:
            model = priorsep.load_model("damaged.safetensors")
        except UserError as error:
            assert "damaged.safetensors" in str(error)
        else:
            assert storage.describe(model) == storage.describe(whole)
            assert same_tensors(model.state_dict(), whole.state_dict())


def zeroed(paths, start, stop):
    return [pytest.param(path, start, stop, id=f"{path.stem}-{start}") for path in paths]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "start", "stop"),
    zeroed([*ROOT.glob("tests/stored/*/*.safetensors"), *bundled_models().values()], 0.5, 1)
    + zeroed(bundled_models().values(), 0.9, 1)
    + zeroed(bundled_models().values(), 0.6, 0.61),
)
def test_zeros_in_a_file_without_a_checksum_are_found(path, start, stop):
    content = bytearray(path.read_bytes())
    header = 8 + int.from_bytes(content[:8], "little")
    first, last = (header + round(share * (len(content) - header)) for share in (start, stop))
    content[first:last] = bytes(last - first)
    Path("zeros.safetensors").write_bytes(content)
    with pytest.raises(storage.DamagedFileError, match=r"zeros\.safetensors: it is damaged"):
        priorsep.load_model("zeros.safetensors")


@pytest.mark.slow
def test_every_family_opens_without_a_checksum(tiny_runs):
    for folder in tiny_runs.iterdir():
        model = priorsep.load_model(folder)
        header = {storage.HEADER: json.dumps(storage.describe(model))}
        safetensors.torch.save_file(model.state_dict(), "old.safetensors", header)
        assert same_tensors(priorsep.load_model("old.safetensors").state_dict(), model.state_dict())


def test_folded_weight_norms_are_exported_and_start_another_model():
    folded = small_flow(weight_norm=True).eval()
    audio = torch.randn(1, 2, 16)
    wanted = folded.log_prob(audio, torch.zeros(1))
    storage.export_model(folded.freeze(fold=True), "folded.safetensors")
    started = small_flow(weight_norm=True).eval()
    started.start_from(folded)
    for model in (priorsep.load_model("folded.safetensors"), started):
        torch.testing.assert_close(model.log_prob(audio, torch.zeros(1)), wanted)
