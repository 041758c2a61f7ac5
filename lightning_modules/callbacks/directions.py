"""Whether the highest or the lowest value of a logged measure is the best."""

from typing import Literal

from lightning.pytorch import LightningModule

Mode = Literal["min", "max"]

MAXIMISED = (
    "adversary_cross_entropy",  # The flow is trained to confuse its adversary.
    "audio_seconds_per_second",
    "batches_per_second",
    "code_perplexity",
    "codes_in_use",
    "linear_match",
    "note_accuracy",
    "sdr",
    "si_sdr",
    "si_sdri",
)
MINIMISED = (
    "codebook",
    "commitment",
    "cross_entropy",
    "data_wait_share",
    "denoising",
    "error_db",
    "kl",
    "latent_nll",
    "linearisation",
    "loss",
    "mixture_nll",
    "nll",
    "nonlinearity",
    "reconstruction",
    "semantic_mse",
    "spectral",
)


def direction(module: LightningModule, key: str) -> Mode | None:
    """Return the direction of a key such as `val/nll/piano`, or None if it is not known.

    The module's `directions` come before those of priorsep's own measures.
    """
    known: dict[str, Mode] = dict.fromkeys(MAXIMISED, "max")
    known |= dict.fromkeys(MINIMISED, "min")
    known |= getattr(module, "directions", {})
    term = key.partition("/")[2] or key
    return known.get(key) or known.get(term) or known.get(term.partition("/")[0])
