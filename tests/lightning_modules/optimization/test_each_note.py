import copy

import pytest
import torch
from helpers import checkpoint, csv_rows, fails, perturb, run, same_tensors

from lightning_modules.optimization.each_note import clip_each, select
from priorsep.models.dds import DdsSettings, NoteDictionary

FIT = ["fit", "--config", "dds/tiny-realnvp", "--data.steps_per_epoch", 2, "--model.alone"]


def test_each_note_gets_the_clipped_gradient_that_it_would_have_alone():
    model = NoteDictionary(["A4", "A5"], 8000, DdsSettings("realnvp", 16, 2, 2, 4))
    model = perturb(model.eval())
    frames = torch.rand(5, 2, 8) * torch.tensor([[0.1], [30]])
    joint = copy.deepcopy(model)
    (-joint.note_log_probs(frames).mean()).backward()
    clip_each(joint.parameters(), 20)
    norms = []
    for note in range(2):
        model.zero_grad()
        (-model.note_log_probs(frames)[:, note].mean()).backward()
        norms.append(torch.nn.utils.clip_grad_norm_(model.parameters(), 20))
        for alone, together in zip(model.parameters(), joint.parameters(), strict=True):
            torch.testing.assert_close(together.grad[note], alone.grad[note])
    assert norms[0] < 20 < norms[1]


def test_each_note_keeps_its_own_best_and_stops_by_itself():
    state = None
    for epoch, losses in enumerate([[5.0, 5, 5], [6.0, 4, 6], [7.0, 6, 3], [1.0, 3, 4]]):
        state = select(state, torch.tensor(losses), {"w": torch.full((3, 1), epoch)}, patience=2)
    assert state["weights"]["w"].flatten().tolist() == [0, 3, 2]
    assert state["losses"].tolist() == [5, 3, 3] and state["stale"].tolist() == [3, 0, 1]


@pytest.mark.slow
def test_a_run_stores_the_best_weights_and_resumes_from_the_last():
    def fit(folder, steps):
        flags = ["--trainer.default_root_dir", folder, "--trainer.max_steps", steps]
        run(*FIT, "{clip: 5}", "--model.optimization.lr", 0.1, *flags, "--ckpt_path", "last")
        return checkpoint(folder)

    fit("halves", 6)
    resumed = fit("halves", 12)
    whole = fit("whole", 12)
    assert same_tensors(resumed["state_dict"], whole["state_dict"])
    assert same_tensors(resumed["alone"]["weights"], whole["alone"]["weights"])
    name, live = next(iter(whole["alone"]["weights"].items()))
    behind = (whole["state_dict"][name] != live).flatten(1).any(1)
    assert behind.any() and behind.tolist() == (whole["alone"]["stale"] > 0).tolist()
    logged = [float(row["val/loss"]) for row in csv_rows("whole/metrics.csv") if row["val/loss"]]
    assert logged[-1] == pytest.approx(whole["alone"]["losses"].mean()) == min(logged)


def test_a_run_ends_when_all_notes_have_stopped():
    run(*FIT, "{patience: 2}", "--model.optimization.lr", 1e-12)
    assert checkpoint("runs/dds-tiny-realnvp")["global_step"] == 6
    assert "for RealNVPs" in fails(*FIT, "{patience: 2}", "--model.network.kind", "glow")
