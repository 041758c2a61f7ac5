"""One LightningModule for each model family, and one that scores a separator."""

from lightning_modules.flow import FlowModule
from lightning_modules.posterior import PosteriorModule
from lightning_modules.separation import SeparationModule

__all__ = ["FlowModule", "PosteriorModule", "SeparationModule"]
