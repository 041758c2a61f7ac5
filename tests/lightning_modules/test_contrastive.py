import numpy as np
import torch
from helpers import checkpoint, fails, run, same_tensors, tone, write

from priorsep import export_model, load_model


def test_a_model_hears_no_other_source():
    rng = np.random.default_rng(0)
    fit = ["fit", "--config", "contrastive/tiny", "--data", "datamodules.FolderData"]
    fit += ["--data.sources", "null", "--data.source", "mine", "--trainer.max_steps", 3]
    for name in ("one", "two"):
        write(f"{name}/mine/take.wav", tone(seconds=4))
        write(f"{name}/other/take.wav", rng.uniform(-0.5, 0.5, 32000))
        run(*fit, "--data.root", name, "--trainer.default_root_dir", f"run-{name}")
    assert same_tensors(checkpoint("run-one")["state_dict"], checkpoint("run-two")["state_dict"])
    assert "one source" in fails("fit", "--config", "contrastive/tiny", "--data.source", "null")


def test_a_bias_moves_the_logits_and_leaves_training_alone():
    for bias in (0, 2):
        flags = ["--model.network.bias", bias, "--trainer.default_root_dir", f"run-{bias}"]
        run("fit", "--config", "contrastive/tiny", "--trainer.max_steps", 3, *flags)
    assert same_tensors(checkpoint("run-0")["state_dict"], checkpoint("run-2")["state_dict"])
    export_model(load_model("run-2"), "biased.safetensors")
    x = torch.from_numpy(tone())[None]
    plain, biased = (load_model(name).logits(x) for name in ("run-0", "biased.safetensors"))
    torch.testing.assert_close(biased, [logits + 2 for logits in plain])
