"""One LightningModule for each model family, and one that scores a separator."""

from lightning_modules.contrastive import ContrastiveModule
from lightning_modules.dds import DdsModule, Independence
from lightning_modules.density import DensityModule, denoising_loss, spread_noise_levels
from lightning_modules.diffusion import DiffusionModule
from lightning_modules.flow import FlowModule
from lightning_modules.instglow import InstGlowModule
from lightning_modules.lqvae import LqvaeModule
from lightning_modules.note_finder import NoteFinderModule, NoteFinderSize
from lightning_modules.posterior import Elbo, PosteriorModule, Remix
from lightning_modules.predictor import PredictorModule
from lightning_modules.separation import SeparationModule
from lightning_modules.training import TrainedModule
from lightning_modules.transformer import TransformerModule

__all__ = [
    "ContrastiveModule",
    "DdsModule",
    "DensityModule",
    "DiffusionModule",
    "Elbo",
    "FlowModule",
    "Independence",
    "InstGlowModule",
    "LqvaeModule",
    "NoteFinderModule",
    "NoteFinderSize",
    "PosteriorModule",
    "PredictorModule",
    "Remix",
    "SeparationModule",
    "TrainedModule",
    "TransformerModule",
    "denoising_loss",
    "spread_noise_levels",
]
