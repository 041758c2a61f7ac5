import json

import pytest
import safetensors.torch
from helpers import fails, write

import priorsep
from priorsep import storage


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
