import pytest
import torch

from lightning_modules.optimization.initialisation import preserve_variance, start_shallow
from priorsep.networks.frame_predictor import FramePredictor
from priorsep.networks.wavenet import WaveNet


def test_the_signal_reaches_the_output_layer_which_starts_at_zero():
    network = FramePredictor(inputs=16, outputs=32, context=10, width=256, layers=4)
    past = 0.3 * torch.randn(8, 40, 16)
    position = torch.full((8,), 0.5)
    taken = []
    network.head[-1].register_forward_hook(lambda _, inputs, __: taken.append(inputs[0]))
    network(past, position)
    preserve_variance(network)
    output, _ = network(past, position)
    default, kaiming = (hidden.std(0).mean() for hidden in taken)
    assert default < 0.01 and 0.1 < kaiming < 2
    assert not output.any()


@pytest.mark.parametrize("normalise", [False, True])
def test_a_shallow_wavenet_first_depends_on_the_nearest_samples(normalise):
    network = WaveNet(1, 2, 16, [1, 4, 8, 16], groups=2, normalise=normalise)
    torch.nn.init.normal_(network.end.weight)

    def distant_share():
        x = torch.randn(16, 2, 1, 65, requires_grad=True)
        network(x)[..., 32].sum().backward()
        power = x.grad.square().sum((0, 2))
        return 1 - power[:, 30:35].sum(1) / power.sum(1)

    assert distant_share().min() > 0.1
    start_shallow(network)
    assert 0 < distant_share().min() <= distant_share().max() < 0.02
