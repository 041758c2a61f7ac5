import pytest
from helpers import fails, run

import priorsep
from priorsep.models.lqvae import Lqvae


@pytest.mark.slow
def test_tokens_are_encoded_once_and_the_codec_stays_frozen(runs, monkeypatch, tmp_path):
    calls = []
    encode = Lqvae.encode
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
