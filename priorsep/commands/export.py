"""The `export` command."""

from argparse import Namespace
from functools import partial
from pathlib import Path

import safetensors

from priorsep.commands.outputs import check_outputs, write_output
from priorsep.errors import UserError
from priorsep.files import refuse_existing, remove_partials
from priorsep.onnx.graph import export_onnx
from priorsep.storage import HEADER, export_model, load_model


def _is_export(path: Path) -> bool:
    """Tell by its header, which is an export's own record."""
    if not path.is_file():
        return False
    try:
        with safetensors.safe_open(path, "pt") as file:
            return HEADER in (file.metadata() or {})
    except safetensors.SafetensorError:
        return False


def run(arguments: Namespace) -> int:
    """Write the checkpoint's model as safetensors, or as an ONNX graph."""
    suffix = arguments.output.suffix
    if suffix not in (".safetensors", ".onnx"):
        raise UserError(
            f"{arguments.output}: not a .safetensors or .onnx name; give the file such a suffix"
        )
    if suffix == ".onnx" and arguments.half:
        raise UserError("--half is for .safetensors, and an ONNX graph is float32; leave it out")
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
    return 0
