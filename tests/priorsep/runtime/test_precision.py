"""Where TF32 is allowed. The meta device stands in for a GPU, whose switches exist anyway."""

import pytest
import torch
from helpers import run
from torch.overrides import TorchFunctionMode

from lightning_modules import FlowModule
from lightning_modules.command_line import launch
from priorsep.dsp.qmf import QmfBank
from priorsep.networks.wavenet import WaveNet
from priorsep.runtime.precision import tf32

META = torch.device("meta")


def switches():
    return torch.backends.cuda.matmul.allow_tf32, torch.backends.cudnn.allow_tf32


class Convolutions(TorchFunctionMode):
    def __init__(self):
        super().__init__()
        self.switches = []

    def __torch_function__(self, func, types, args=(), kwargs=None):
        if func.__name__ in ("conv1d", "conv_transpose1d", "matmul"):
            self.switches.append(switches())
        return func(*args, **kwargs or {})


def test_layers_that_stay_in_float32_do_without_it():
    network = WaveNet(2, 2, 4, [1]).to(META)
    bank = QmfBank(4).to(META)
    before = switches()
    with tf32(META, True), Convolutions() as seen:
        network(torch.empty(1, 1, 2, 8, device=META))
        bank.analyse(torch.empty(1, 64, device=META))
    on = [(True, True)]
    off = [(False, False)]
    assert seen.switches == off + 3 * on + off + off
    assert switches() == before


@pytest.mark.parametrize(("flags", "wanted"), [([], True), (["--tf32", "false"], False)])
def test_it_is_on_for_a_gpu_unless_it_is_switched_off(flags, wanted, monkeypatch):
    seen = []
    monkeypatch.setattr(launch, "device_kind", lambda _: META)
    monkeypatch.setattr(FlowModule, "on_train_start", lambda _: seen.append(switches()))
    before = switches()
    run("fit", "--config", "flow/tiny", "--trainer.fast_dev_run", 1, *flags)
    assert seen == [(wanted, wanted)] and switches() == before
