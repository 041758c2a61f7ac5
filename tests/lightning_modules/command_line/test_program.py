from pathlib import Path

import pytest
from helpers import ROOT, checkpoint, fails, run


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("fit", "--config flow/tiny"),
        ("fit --config flow/tinny", "flow/tiny"),
        ("fit --config flow/tiny --model.network.widht 3", "Did you mean 'width'"),
        ("fit --config flow/tiny --data.batchsize 3", "Did you mean 'batch_size'"),
        ("fit --config flow/tiny --trainer.max_stepz 3", "Did you mean 'max_steps'"),
        ("fit --config flow/tiny --model.network.width x", "model.network.width"),
        ("fit --config flow/tiny --model.network.width 0", "width is 0"),
        ("fit --config flow/tiny --data.source sqare", "Did you mean 'square'"),
        ("fit --config flow/tiny --trainer.strategy dpp", "dpp"),
        ("fit --config separate/flow-tiny", "run test or predict"),
        ("fit --config posterior/tiny-elbo", "runs/flow-tiny: no such model"),
        ("test --config separate/flow-tiny --model.solver.stepz 3", "Did you mean 'steps'"),
        ("test --config flow/tiny --ckpt_path gone.ckpt", "gone.ckpt: no such checkpoint"),
        ("separate a.wav --model gone", "gone: no such model"),
        ("export gone.ckpt -o a.pt", ".safetensors"),
        ("evaluate gone gone", "gone: no such folder"),
        ("seperate", "separate"),
    ],
)
def test_a_mistake_gets_one_line(args, message):
    printed = fails(*args.split())
    assert message in printed and printed.count("\n") == 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_config_saved_on_windows(encoding, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    text = (ROOT / "configs/flow/tiny.yaml").read_text().replace("3.0e-3", "1e-4")
    text = text.replace("max_steps: 20", "max_steps: 1, default_root_dir: ~/läuft").replace(
        "\n", "\r\n\r\n"
    )
    Path("mine.yaml").write_bytes(text.encode(encoding))
    run("fit", "--config", "~/mine.yaml")
    assert checkpoint("läuft")["lr_schedulers"][0]["base_lrs"][0] == 1e-4
