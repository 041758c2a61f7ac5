"""The `export` command."""

from argparse import Namespace

from priorsep.errors import UserError
from priorsep.files import refuse_existing, remove_partials
from priorsep.storage import export_model, load_model


def run(arguments: Namespace) -> int:
    """Write the checkpoint's model as safetensors."""
    if arguments.output.suffix != ".safetensors":
        raise UserError(f"{arguments.output}: not a .safetensors name; give the file that suffix")
    refuse_existing(arguments.output, arguments.overwrite)
    remove_partials(arguments.output)
    export_model(load_model(arguments.checkpoint), arguments.output, arguments.half)
    print(f"Wrote {arguments.output}")
    return 0
