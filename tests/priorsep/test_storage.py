import json
import shutil
import time
from pathlib import Path

import pytest
import safetensors.torch
import torch
from helpers import fails, perturb, same_tensors, write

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


@pytest.mark.parametrize("name", bundled_models())
def test_a_bundled_file_is_checked_against_a_checksum(name, monkeypatch):
    path = bundled_models()[name]
    shutil.copy(path.with_name("checksums.json"), ".")
    Path(path.name).write_bytes(path.read_bytes()[:-4] + b"\x01\x02\x03\x04")
    for module in (storage, priorsep.pretrained):
        monkeypatch.setattr(module, "bundled_models", lambda: {name: Path(path.name)})
    with pytest.raises(storage.DamagedFileError, match="as its checksum shows"):
        priorsep.load_model(name)


def nested(depth, width=1):
    value = 0
    for _ in range(depth):
        value = [value] * width
    return value


@pytest.mark.parametrize("stored_as", ["export", "checkpoint"])
@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("speech", {"hop": 1}, "hop is 1"),
        ("speech", {"windows": [256] * 20_000}, "10,000 values"),
        ("speech", {"windows": nested(100)}, "16 levels"),
        ("flow", {"blocks": 16, "flows": 64, "layers": 16}, "do not fit"),
        ("flow", {"dilation_base": 16, "layers": 16}, "largest_dilation"),
    ],
)
def test_an_absurd_header_is_refused_quickly(name, change, message, stored_as):
    model = small_flow() if name == "flow" else priorsep.load_model(name)
    header = storage.describe(model)
    header["settings"] |= change
    if stored_as == "export":
        safetensors.torch.save_file(model.state_dict(), "m", {storage.HEADER: json.dumps(header)})
    else:
        torch.save({storage.HEADER: header, "state_dict": model.state_dict(prefix="model.")}, "m")
    start = time.process_time()
    with pytest.raises(UserError, match=message):
        priorsep.load_model("m")
    assert time.process_time() - start < 2


def test_a_header_that_would_exhaust_the_stack_or_the_memory_is_refused():
    safetensors.torch.save_file({}, "deep", {storage.HEADER: "[" * 100_000 + "]" * 100_000})
    torch.save({storage.HEADER: {"format": nested(12, width=1000)}}, "wide")
    for name in ("deep", "wide"):
        assert fails("export", name, "-o", "out.safetensors").count("\n") == 1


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
