"""One rank of a cluster job that runs many commands, so that the tests start Python only once."""

import contextlib
import io
import json
import os
import sys
from pathlib import Path

import torch.distributed as dist

import cli

outcomes = {}
for name, args in json.loads(Path(sys.argv[1]).read_text()).items():
    with contextlib.redirect_stderr(io.StringIO()) as errors:
        try:
            status = cli.main(args)
        except SystemExit as stop:
            status = stop.code
    outcomes[name] = [status, errors.getvalue()]
    dist.barrier()
Path(f"outcomes{os.environ['RANK']}.json").write_text(json.dumps(outcomes))
