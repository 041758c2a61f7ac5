"""Finding, before anything runs, what would otherwise go wrong only after days of training."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from priorsep.commands.parser import LIGHTNING_COMMANDS, build_parser
from priorsep.errors import UserError
from priorsep.experiments import footprint
from priorsep.experiments.keeping import Keeper
from priorsep.experiments.links import wanted_links
from priorsep.experiments.places import find_script
from priorsep.experiments.planning import Step
from priorsep.experiments.records import new_record
from priorsep.experiments.stamps import fit_settings
from priorsep.files import as_path
from priorsep.recipes import MissingRecipeError, given_settings

#: Settings that name stored models.
MODELS = ("models", "priors", "codec", "init_from", "dictionary")
#: Parses the words of one of Lightning's commands, and if told so scans its corpus.
Trial = Callable[[Sequence[str], bool], None]


def _claim(step: Step, writers: dict[str, tuple[Step, object]]) -> None:
    """Refuse a stage that would write what a different one writes."""
    stage = step.stage
    made_from: object
    if stage.fit:
        path = footprint.run_folder(stage)
        made_from = fit_settings(stage)
        remedy = f"train in {path}; set {footprint.FOLDER} to a folder of its own for each"
    elif stage.to and "{" not in stage.to:
        path = as_path(stage.to)
        made_from = stage.line
        remedy = f"write {path}; give each a `to` of its own"
    else:
        return
    first, first_made_from = writers.setdefault(os.path.abspath(path), (step, made_from))
    if first_made_from != made_from:
        raise UserError(f"both `{first.stage.line}` and `{stage.line}` would {remedy}")


def faults(steps: Sequence[Step], keeper: Keeper) -> Iterator[str]:
    """Yield a line for each stage that cannot run in the current folder."""
    writers: dict[str, tuple[Step, object]] = {}
    after_script = False
    for step in steps:
        stage = step.stage
        words = stage.words()
        try:
            if stage.script:
                after_script = True
                find_script(stage.script, step.experiment.file.parent)
            elif stage.compare:
                build_parser().parse_args([words[0], "RESULT", *words[1:]])
            elif stage.command and stage.command not in (*LIGHTNING_COMMANDS, "check"):
                build_parser().parse_args(words)
            elif stage.test:
                given_settings(words)
            _claim(step, writers)
            keeper.check(step)
        except UserError as error:
            if not (after_script and isinstance(error, MissingRecipeError)):  # It may write that.
                yield str(error)


def _try(step: Step, coming: Sequence[Path], scanned: set[str], try_command: Trial) -> None:
    """Parse a stage and look for its inputs, other than those that are `coming` from others."""
    stage = step.stage
    words = footprint.as_far_as_written(stage).words()
    settings = footprint.settings(stage)

    def is_coming(value: object) -> bool:
        return footprint.overlap(coming, list(map(as_path, footprint.texts(value))))

    if words[0] in LIGHTNING_COMMANDS:
        data = {key: value for key, value in settings.items() if key.partition(".")[0] == "data"}
        scans = not (stage.command or is_coming(data) or f"{words[0]} {data}" in scanned)
        scanned.add(f"{words[0]} {data}")
        if stage.fit:
            words += ["--ckpt_path", "last"]
        try_command(words, scans)
    elif stage.link and not is_coming(stage.link):
        wanted_links(stage.link, stage.to or "")
    for name in footprint.texts([stage.export, *(settings.get(f"model.{key}") for key in MODELS)]):
        if name != "null" and not is_coming(name):
            from priorsep.storage import find_model  # It imports PyTorch.

            find_model(name)


def deeper_faults(steps: Sequence[Step], try_command: Trial) -> Iterator[str]:
    """Yield a line for each stage whose config does not parse, or whose input is missing."""
    coming: list[Path] = []
    scanned: set[str] = set()
    before = list(sys.path)
    for step in {step.number: step for step in steps}.values():
        sys.path[:] = [os.getcwd(), *before, str(step.experiment.file.parent)]
        try:
            _try(step, coming, scanned, try_command)
        except MissingRecipeError:  # A script may write it, or `faults` has said so.
            pass
        except UserError as error:
            yield f"`{step.stage.line}`: {error}"
        finally:
            sys.path[:] = before
        outputs = new_record(step, ()).outputs
        coming += [Path()] if outputs is None else outputs
