"""One LightningModule for each model family, and one that scores a separator."""

from lightning_modules.contrastive import ContrastiveModule
from lightning_modules.dds import DdsModule
from lightning_modules.flow import FlowModule
from lightning_modules.instglow import InstGlowModule
from lightning_modules.lqvae import LqvaeModule
from lightning_modules.note_finder import NoteFinderModule
from lightning_modules.posterior import PosteriorModule
from lightning_modules.predictor import PredictorModule
from lightning_modules.separation import SeparationModule
from lightning_modules.transformer import TransformerModule
from priorsep.old_paths import serve

serve(__name__)

__all__ = [
    "ContrastiveModule",
    "DdsModule",
    "FlowModule",
    "InstGlowModule",
    "LqvaeModule",
    "NoteFinderModule",
    "PosteriorModule",
    "PredictorModule",
    "SeparationModule",
    "TransformerModule",
]
