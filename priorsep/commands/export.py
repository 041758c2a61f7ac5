"""The `export` command."""

from argparse import Namespace

from priorsep.errors import UserError
from priorsep.files import refuse_existing, remove_partials
from priorsep.onnx.graph import export_onnx
from priorsep.storage import export_model, load_model


def run(arguments: Namespace) -> int:
    """Write the checkpoint's model as safetensors, or as an ONNX graph."""
    suffix = arguments.output.suffix
    if suffix not in (".safetensors", ".onnx"):
        raise UserError(
            f"{arguments.output}: not a .safetensors or .onnx name; give the file such a suffix"
        )
    if suffix == ".onnx" and arguments.half:
        raise UserError("--half is for .safetensors, and an ONNX graph is float32; leave it out")
    refuse_existing(arguments.output, arguments.overwrite)
    remove_partials(arguments.output)
    model = load_model(arguments.checkpoint)
    if suffix == ".onnx":
        export_onnx(model, arguments.output)
    else:
        export_model(model, arguments.output, arguments.half)
    print(f"Wrote {arguments.output}")
    return 0
