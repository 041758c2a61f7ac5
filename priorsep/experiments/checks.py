"""Finding, before anything runs, what would otherwise go wrong only after days of training."""

import os
from collections.abc import Iterator, Sequence

from priorsep.commands.parser import build_parser
from priorsep.errors import UserError
from priorsep.experiments import footprint
from priorsep.experiments.keeping import Keeper
from priorsep.experiments.places import find_script
from priorsep.experiments.planning import Step
from priorsep.experiments.stamps import fit_settings
from priorsep.files import as_path
from priorsep.recipes import MissingRecipeError, given_settings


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
            elif stage.test:
                given_settings(words)
            _claim(step, writers)
            keeper.check(step)
        except UserError as error:
            if not (after_script and isinstance(error, MissingRecipeError)):  # It may write that.
                yield str(error)
