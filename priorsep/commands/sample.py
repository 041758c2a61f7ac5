"""The `sample` command."""

import dataclasses
import json
from argparse import Namespace
from pathlib import Path

import torch

from priorsep.audio.writing import write_folder
from priorsep.commands.results.record import FORMAT, Fingerprint, check_replaceable
from priorsep.errors import DivergenceError, UserError, check_range
from priorsep.files import refuse_existing, remove_partials, write_json
from priorsep.models.sampling import draw_samples
from priorsep.runtime.devices import choose_device
from priorsep.runtime.seeding import seeded
from priorsep.storage import load_model

RECORD = ".priorsep-samples.json"


def _recorded(record: Path) -> dict[str, Fingerprint]:
    """Return the files that earlier runs wrote into the record's folder."""
    try:
        files = json.loads(record.read_bytes())["files"]
        return {name: Fingerprint(**file) for name, file in files.items()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        check_replaceable(record, None)
        return {}


@torch.no_grad()
def run(arguments: Namespace) -> int:
    """Write samples of each of the model's sources. One that exceeds full scale is turned down."""
    check_range(1, 1000, count=arguments.count)
    check_range(0.01, 600, seconds=arguments.seconds)
    check_range(0, 10, temperature=arguments.temperature)
    device = choose_device(arguments.device)
    model = load_model(arguments.model).freeze(fold=True).to(device)
    names = [f"{source}-{n}" for n in range(1, arguments.count + 1) for source in model.sources]
    paths = [arguments.output / f"{name}.wav" for name in names]
    recorded = _recorded(arguments.output / RECORD)
    for path in paths:
        check_replaceable(path, recorded.get(path.name))
        refuse_existing(path, arguments.overwrite)
        remove_partials(path)
    length = round(arguments.seconds * model.sample_rate)
    generator = seeded(device, arguments.seed)
    try:
        samples = draw_samples(model, arguments.count, length, arguments.temperature, generator)
    except UserError as error:
        raise UserError(f"{arguments.model}: {error}") from None
    samples = samples.flatten(0, 1)
    if not samples.isfinite().all():
        raise DivergenceError(f"{arguments.model}: its samples overflow; lower --temperature")
    samples = samples / samples.abs().amax(1, keepdim=True).clamp(min=1)
    write_folder(arguments.output, dict(zip(names, samples, strict=True)), model.sample_rate)
    recorded |= {path.name: Fingerprint.of(path) for path in paths}
    files = {name: dataclasses.asdict(file) for name, file in recorded.items()}
    write_json(arguments.output / RECORD, {"format": FORMAT, "command": "sample", "files": files})
    print(f"Wrote {len(names)} files to {arguments.output}")
    return 0
