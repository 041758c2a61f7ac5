"""The `export` command."""

from argparse import Namespace
from functools import partial
from pathlib import Path

import safetensors
import yaml

from priorsep import __version__
from priorsep.commands.outputs import check_outputs, write_output
from priorsep.errors import UserError
from priorsep.files import refuse_existing, remove_partials, write_text
from priorsep.models import SourceModel
from priorsep.onnx.graph import export_onnx
from priorsep.storage import HEADER, describe, export_model, load_model

CARD = """\
---
{metadata}---

# {file.stem}

This is a priorsep model of the {model.family} family, for {sources} at {model.sample_rate:,} Hz.
It has {weights:,} weights, and was exported by priorsep {version}. With the extra `[hub]`, name it
by this repository's owner and name wherever priorsep takes a model:

```text
--model hf://OWNER/REPO/{file.name}
```

## Settings

```yaml
{settings}```
"""


def _is_export(path: Path) -> bool:
    """Tell by its header, which is an export's own record."""
    if not path.is_file():
        return False
    try:
        with safetensors.safe_open(path, "pt") as file:
            return HEADER in (file.metadata() or {})
    except safetensors.SafetensorError:
        return False


def _card(model: SourceModel, file: Path) -> str:
    """Return a model card. It tells only what the export holds, and so no path and no user."""
    metadata = {
        "library_name": "priorsep",
        "pipeline_tag": "audio-to-audio",
        "tags": ["audio", "audio-source-separation", model.family],
    }
    return CARD.format(
        metadata=yaml.safe_dump(metadata),
        file=file,
        model=model,
        sources=", ".join(model.sources),
        weights=sum(parameter.numel() for parameter in model.parameters()),
        version=__version__,
        settings=yaml.safe_dump(describe(model)["settings"], sort_keys=False),
    )


def run(arguments: Namespace) -> int:
    """Write the checkpoint's model as safetensors, or as an ONNX graph."""
    suffix = arguments.output.suffix
    if suffix not in (".safetensors", ".onnx"):
        raise UserError(
            f"{arguments.output}: not a .safetensors or .onnx name; give the file such a suffix"
        )
    if suffix == ".onnx" and arguments.half:
        raise UserError("--half is for .safetensors, and an ONNX graph is float32; leave it out")
    if suffix == ".onnx" and arguments.card:
        raise UserError("--card is for .safetensors, which alone hf:// loads; leave it out")
    card = arguments.output.with_name("README.md")
    if arguments.card:
        check_outputs([card])
        refuse_existing(card, arguments.overwrite)
    if suffix == ".onnx" or not _is_export(arguments.output):
        check_outputs([arguments.output])
    refuse_existing(arguments.output, arguments.overwrite)
    remove_partials(arguments.output)
    model = load_model(arguments.checkpoint)
    if suffix == ".onnx":
        write_output(arguments.output, partial(export_onnx, model))
    else:
        export_model(model, arguments.output, arguments.half)
    print(f"Wrote {arguments.output}")
    if arguments.card:
        write_output(card, write_text, _card(model, arguments.output))
        print(f"Wrote {card}; add a licence and the training data before you upload it")
    return 0
