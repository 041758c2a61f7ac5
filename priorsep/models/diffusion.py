"""A diffusion prior: a denoiser of one source, as in ISDM (Mariani et al., 2024)."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from torch import Tensor

from priorsep.errors import UserError, check_range
from priorsep.models.base import SourceModel
from priorsep.networks.band_denoiser import BandDenoiser
from priorsep.networks.bands import check_windows


@dataclass(frozen=True)
class DiffusionSettings:
    """Size of a diffusion prior, and the noise that it learns to remove.

    Args:
        stacks: Repeats of the dilation pattern.
        layers: Blocks in a stack, with dilations of 1, 2, 4, … frames.
        width: Channels.
        windows: Window lengths in samples, multiples of 256.
        hop: In samples.
        min_noise_db: Lowest level of white noise, relative to the source's.
        max_noise_db: Highest level of white noise.
        shaped_share: Share of the examples whose noise follows a smoothed spectrogram, as it does
            in separation. The others have white noise, which `score` and `sample` rely on.
        uneven_share: Share of the shaped examples in which the source is much fainter or louder
            than the other sound that shapes the noise, or is absent.
        white_skew: Above 1, faint white noise, which restoration needs, is drawn more often.
        rumble_hz: Below this, its solos hold only their microphones' rumble. Beside a prior of the
            rest, that band goes to the rest.
    """

    stacks: int = 2
    layers: int = 4
    width: int = 64
    windows: list[int] = field(default_factory=lambda: [4096, 1024])
    hop: int = 512
    min_noise_db: float = -30.0
    max_noise_db: float = 25.0
    shaped_share: float = 0.85
    uneven_share: float = 0.0
    white_skew: float = 1.0
    rumble_hz: float = 0.0

    def __post_init__(self) -> None:
        check_range(1, 16, stacks=self.stacks, layers=self.layers)
        check_range(1, 4096, width=self.width)
        check_range(-100, 100, max_noise_db=self.max_noise_db)
        check_range(-100, self.max_noise_db - 1, min_noise_db=self.min_noise_db)
        check_range(0, 0.99, shaped_share=self.shaped_share)
        check_range(0, 1, uneven_share=self.uneven_share)
        check_range(1, 10, white_skew=self.white_skew)
        check_range(0, 500, rumble_hz=self.rumble_hz)
        check_windows(self.windows, self.hop)


class DiffusionPrior(SourceModel):
    """Estimates the mean of a source, given its sum with Gaussian noise of a known variance.

    By Tweedie's formula, that gives the score: (denoised − noisy)/σ².

    References:
        Mariani et al. (2024), https://arxiv.org/abs/2302.02257

    Attributes:
        stft: The transform on whose grid a noise's variance is given.
    """

    family = "diffusion"
    settings_type = DiffusionSettings
    default_solver = "diffusion"
    rest_model = "rest-diffusion"
    settings: DiffusionSettings

    def __init__(
        self, sources: Sequence[str], sample_rate: int, settings: DiffusionSettings
    ) -> None:
        super().__init__(sources, sample_rate, settings)
        if len(sources) != 1:
            raise UserError(
                f"a diffusion prior is trained on one source; set data.source to one of {sources}"
            )
        dilations = [2**layer for layer in range(settings.layers)] * settings.stacks
        self.network = BandDenoiser(settings.windows, settings.hop, settings.width, dilations)
        self.stft = self.network.stft
        self.hop = settings.hop

    @property
    def suits_any_level(self) -> bool:
        return True

    @property
    def noise_range(self) -> tuple[float, float]:
        """The lowest and the highest σ of the white noise that it trained on."""
        level = float(self.level)
        low = level * 10 ** (self.settings.min_noise_db / 20)
        return low, level * 10 ** (self.settings.max_noise_db / 20)

    @property
    def rumble_hz(self) -> float:
        """The frequency below which nothing is its source's own."""
        return self.settings.rumble_hz

    @property
    def knows_shapes(self) -> bool:
        """Whether it trained on shaped noise."""
        return self.settings.shaped_share > 0

    def solver_defaults(self) -> dict[str, object]:
        """These are for Langevin sampling beside other families. `Diffusion` chooses its own."""
        return {"temperature": 0.0, "steps": 20} if self.knows_shapes else {"temperature": 0.2}

    def denoise_shaped(self, waveform: Tensor, variance: Tensor) -> Tensor:
        """Denoise (batch, 1, time), whose noise has a (batch, frame, bin) variance on `stft`."""
        clean = self.network(waveform[:, 0] / self.level, variance / self.level.square())
        return clean[:, None] * self.level

    def white_variance(self, noise_level: Tensor, length: int) -> Tensor:
        """Map (batch,) levels σ to the (batch, frame, bin) variance of `length` samples."""
        grid = (length // self.hop + 1, self.stft.window // 2 + 1)
        return noise_level.square()[:, None, None].expand(-1, *grid)

    def score(self, waveform: Tensor, noise_level: Tensor) -> Tensor:
        """Map (batch, 1, time) audio and (batch,) levels σ to ∇ₓ log p(x | σ), of x's shape."""
        covered = self.stft.cover(waveform)
        clean = self.denoise_shaped(covered, self.white_variance(noise_level, covered.shape[-1]))
        change = clean[..., : waveform.shape[-1]] - waveform
        return change / noise_level.square()[:, None, None]
