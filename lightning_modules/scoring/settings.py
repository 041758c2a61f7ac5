"""The settings of a separation test."""

import logging
from dataclasses import dataclass, field
from typing import Literal, get_args

from priorsep.errors import UserError, check_choice, check_range
from priorsep.metrics.speech import require_speech_extra
from priorsep.runtime.ffmpeg import require_ffmpeg
from priorsep.solvers import LatentBayes, Solver

log = logging.getLogger("priorsep")
Baseline = Literal["mixture", "filter", "nmf", "irm", "oracles"]
#: The baselines that each setting is for. A recipe may set it, and a flag switch them off.
BASELINE_SETTINGS = {
    "nmf_seconds": {"filter", "nmf"},
    "irm_seconds": {"irm"},
    "mask_power": {"nmf", "irm"},
}


@dataclass(frozen=True)
class Scoring:
    """What a separation test reports.

    Args:
        baselines: Scored on the same items: the mixture, a fixed filter and NMF from the data's
            training solos, and the ideal ratio mask (an oracle). `oracles` adds those of the
            solver. `[]` scores no baseline.
        nmf_seconds: Audio of each source that the filter and NMF learn from.
        irm_seconds: Rough length of the ideal mask's window.
        museval_window: Window of museval's measures in seconds. Default: skip them.
        accompaniment: Also score the sum of all but `vocals`. As in SiSEC, museval then
            scores the vocals against that sum.
        report_items: Items to put in report.html; 0 writes no page.
        save_audio: Write `reference/<item>/` and `separated/<item>/`.
        mask_power: Exponent of the magnitudes in NMF's mask and the ideal one. Give them the
            solver's own.
        listening_test: Write `listening/<item>/<source>/`, with what a MUSHRA test compares.
        speech: Add PESQ and ESTOI: true for all sources, or a list of those that are speech.
        museval_mean: Tables show the mean over items of museval's measures, and not the median.
        silent_energy: Leave out a reference whose squared samples, over the item and its channels,
            add up to this or less. Default: only those 140 dB below the item's loudest signal.
        decoded_references: Score each method a second time, against the references as the LQ-VAE
            decodes them. It needs the `oracles`.
    """

    baselines: list[Baseline] = field(default_factory=lambda: ["mixture", "filter", "nmf", "irm"])
    nmf_seconds: float = 120.0
    irm_seconds: float = 0.1
    museval_window: float | None = None
    accompaniment: bool = False
    report_items: int = 32
    save_audio: bool = False
    mask_power: float = 1.0
    listening_test: bool = False
    speech: bool | list[str] = False
    museval_mean: bool = False
    silent_energy: float | None = None
    decoded_references: bool = False

    def __post_init__(self) -> None:
        check_range(0.01, 1e5, nmf_seconds=self.nmf_seconds, irm_seconds=self.irm_seconds)
        check_range(0.1, 10, mask_power=self.mask_power)
        check_range(0, 2**31, report_items=self.report_items)
        for baseline in self.baselines:
            check_choice("baseline", baseline, get_args(Baseline))
        check_range(0, 1e12, silent_energy=self.silent_energy)
        if self.museval_mean and self.museval_window is None:
            raise UserError("scoring.museval_mean needs museval; set scoring.museval_window")
        if self.decoded_references and "oracles" not in self.baselines:
            raise UserError(
                "scoring.decoded_references needs the oracles; add them to scoring.baselines, "
                "or switch it off"
            )
        if self.speech:
            require_speech_extra()
        if self.museval_window is not None:
            check_range(0.01, 1e5, museval_window=self.museval_window)
            require_ffmpeg("museval")

    def speech_sources(self, solver: Solver) -> list[str] | None:
        """Return the sources that get PESQ and ESTOI, if any do."""
        return list(solver.sources) if self.speech is True else self.speech or None

    def check(self, solver: Solver) -> None:
        """Refuse what cannot apply to this solver."""
        if self.accompaniment and "vocals" not in solver.sources:
            raise UserError("scoring.accompaniment needs a source called vocals; switch it off")
        if "oracles" in self.baselines and not solver.offers("oracles"):
            raise UserError(
                f"the {solver.name} solver has no oracles; remove them from scoring.baselines"
            )
        if self.decoded_references and not isinstance(solver, LatentBayes):
            raise UserError("scoring.decoded_references needs an LQ-VAE's codec; switch it off")
        for source in self.speech_sources(solver) or ():
            check_choice("source in scoring.speech", source, solver.sources)
        for name, baselines in BASELINE_SETTINGS.items():
            is_set = getattr(self, name) != getattr(Scoring, name)
            if is_set and not baselines & {*self.baselines}:
                log.warning("Warning: scoring.%s is unused, since its baseline is off", name)
