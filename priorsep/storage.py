"""Stored models: checkpoints and exported files.

Both hold tensors and a header of plain values: `format`, `family`, `sources`, `sample_rate` and
`settings`. An export's header also has `sha256`, the checksum of all else in the file. Reading
either runs no code that the file names, and needs no Lightning.
"""

import dataclasses
import errno
import functools
import hashlib
import itertools
import json
import pickle
import threading
import zipfile
import zlib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, cast

import safetensors
import safetensors.torch
import torch
from torch import Tensor
from torch.nn.modules.module import register_module_parameter_registration_hook

from priorsep.errors import UserError
from priorsep.files import PathLike, as_path, atomic
from priorsep.hub import download, is_on_hub
from priorsep.models import FAMILIES, SourceModel
from priorsep.models.base import IMPORTED_FAMILIES
from priorsep.models.inheritance import unfolded
from priorsep.models.plugins import GROUP, VARIABLE, find_with_plugins
from priorsep.pretrained import bundled_checksum, bundled_models
from priorsep.settings import as_stored, from_plain

#: Raise this when older files would be misread, and migrate them in `build_model`.
FORMAT = 1
HEADER = "priorsep"
_CHECKSUM = "sha256"
#: Limits of a header: its levels of nesting, and the values on one level.
MAX_DEPTH = 16
MAX_VALUES = 10_000
FIELDS = {"family": str, "sources": list, "sample_rate": int, "settings": dict}
_MISFIT = "its weights do not fit its settings; export it again"


class DamagedFileError(UserError):
    """A stored file whose bytes are not what was written."""


def describe(model: SourceModel) -> dict[str, Any]:
    """Return the header from which `build_model` makes the same architecture."""
    return {
        "format": FORMAT,
        "family": model.family,
        "sources": list(model.sources),
        "sample_rate": model.sample_rate,
        "settings": dataclasses.asdict(cast(Any, model.settings)),
    }


def checksum(header: Mapping[str, object], state: Mapping[str, Tensor]) -> str:
    """Return the SHA-256 of a header and of contiguous CPU tensors, with their names and shapes."""
    digest = hashlib.sha256(json.dumps(header, sort_keys=True).encode())
    for key, value in sorted(state.items()):
        digest.update(f"{key} {value.dtype} {list(value.shape)}".encode())
        digest.update(value.reshape(-1).view(torch.uint8).numpy().tobytes())
    return digest.hexdigest()


def _members(value: object) -> Iterable[object]:
    if isinstance(value, dict):
        return itertools.chain(value, value.values())
    return value if isinstance(value, list | tuple | set) else ()


def _check_header(header: Mapping[str, Any]) -> None:
    """Refuse a header that is past a limit, that a later release wrote, or that lacks a field."""
    level: list[object] = [header]
    for _ in range(MAX_DEPTH):
        members = itertools.chain.from_iterable(map(_members, level))
        level = list(itertools.islice(members, MAX_VALUES + 1))
        if len(level) > MAX_VALUES:
            break
    if level:
        raise UserError(
            f"its header is past the limit of {MAX_DEPTH} levels or {MAX_VALUES:,} values; "
            "export it again"
        )
    version = header.get("format")
    if not isinstance(version, int) or not 1 <= version <= FORMAT:
        raise UserError(
            f"its format is {version!r} and this release reads up to {FORMAT}; upgrade priorsep"
        )
    for name, kind in FIELDS.items():
        if not isinstance(header.get(name), kind):
            raise UserError(f"its header is incomplete, and lacks {name}; export it again")


def _find_family(name: str) -> type[SourceModel]:
    kind = find_with_plugins(lambda: FAMILIES.get(name) or IMPORTED_FAMILIES.get(name))
    if kind is None:
        raise UserError(
            f"unknown family {name!r}; install its package with an entry point in {GROUP}, or "
            f"name its module in {VARIABLE}"
        )
    return kind


def _skeleton(build: Callable[[], SourceModel], tensors: int) -> SourceModel:
    """Build a model without memory, and give up once it has far more weights than the file.

    A false header can then exhaust neither memory nor time.
    """
    count = itertools.count()
    thread = threading.get_ident()

    def note_weight(*_: object) -> None:
        if threading.get_ident() == thread and next(count) > 4 * tensors + 100:
            raise UserError(_MISFIT)

    try:
        with torch.device("meta"), register_module_parameter_registration_hook(note_weight):
            return build()
    except RuntimeError:  # Another package's constructor may read its tensors' values.
        return build()


def build_model(header: Mapping[str, Any], state: Mapping[str, Tensor]) -> SourceModel:
    """Rebuild a model, leaving the global random state as it was."""
    _check_header(header)
    kind = _find_family(header["family"])
    with as_stored():
        settings: object = from_plain(kind.settings_type, header["settings"])
    build = functools.partial(kind, header["sources"], header["sample_rate"], settings)
    with torch.random.fork_rng(devices=[]):
        skeleton = _skeleton(build, len(state))
        wanted = {key: value.shape for key, value in skeleton.state_dict().items()}
        if wanted != {key: value.shape for key, value in unfolded(state, skeleton).items()}:
            raise UserError(_MISFIT)
        model = build()
    state = unfolded(state, model)
    if not all(value.isfinite().all() for value in state.values()):
        raise UserError("its weights are not finite; use an earlier checkpoint")
    model.load_state_dict(state)
    return model


def read_checkpoint(path: Path) -> dict[str, Any]:
    """Load a checkpoint onto the CPU, after verifying its checksums."""
    if not path.is_file():
        raise UserError(f"{path}: no such checkpoint; check the path, or run fit first")
    damaged = DamagedFileError(f"{path}: not a checkpoint, or a damaged one; use another copy")
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip() is not None:
                raise damaged
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        raise UserError(
            f"{path}: it holds Python objects, which are never loaded; use a priorsep checkpoint"
        ) from None
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, UnicodeError):
        raise damaged from None
    except OSError as error:
        if error.errno not in (None, errno.EINVAL):  # Those come from a false offset or method.
            raise
        raise damaged from None
    if not isinstance(checkpoint, dict) or not isinstance(checkpoint.get(HEADER), dict):
        raise UserError(f"{path}: priorsep did not write this checkpoint; use one from its fit")
    try:
        _check_header(checkpoint[HEADER])
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
    return checkpoint


def weights_under(checkpoint: Mapping[str, Any], prefix: str) -> dict[str, Tensor]:
    """Return the checkpoint's tensors whose names start with `prefix`, without it."""
    state = checkpoint.get("state_dict", {})
    return {key.removeprefix(prefix): state[key] for key in state if key.startswith(prefix)}


def _load_export(path: Path) -> SourceModel:
    try:
        with safetensors.safe_open(path, "pt") as file:
            header = dict(json.loads((file.metadata() or {})[HEADER]))
            state = {key: file.get_tensor(key) for key in file.keys()}  # noqa: SIM118
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError, RecursionError):
        raise DamagedFileError(
            "not a priorsep model, or a damaged one; give a checkpoint or an export"
        ) from None
    _check_header(header)
    stated = header.pop(_CHECKSUM, None) or bundled_checksum(path)
    if stated is not None and stated != checksum(header, state):
        raise DamagedFileError("it is damaged, as its checksum shows; copy or export it again")
    return build_model(header, state)


def find_model(name: PathLike) -> Path:
    """Return the file of a bundled model's name, a run folder, a checkpoint or an export.

    An export may be on the Hugging Face Hub, as `hf://OWNER/REPO[@REVISION][/FILE]`.
    """
    if is_on_hub(name):
        return download(str(name)).path
    path = as_path(name)
    bundled = bundled_models()
    if path.is_file():
        return path
    for candidate in (path / "checkpoints/best.ckpt", path / "checkpoints/last.ckpt"):
        if candidate.is_file():
            return candidate
    if str(name) in bundled:
        return bundled[str(name)]
    raise UserError(
        f"{name}: no such model; give a checkpoint, a run folder or an exported file"
        + (f", or one of: {', '.join(bundled)}" if bundled else "")
    )


def load_model(name: PathLike) -> SourceModel:
    """Load a model (see `find_model`) onto the CPU, in evaluation mode.

    Example:
        >>> model = load_model("piano-prior")
        >>> model.family, model.sources, model.sample_rate
        ('predictor', ('piano',), 4000)
    """
    path = find_model(name)
    with path.open("rb") as file:
        zipped = file.read(4) == b"PK\x03\x04" and not is_on_hub(name)
    checkpoint = read_checkpoint(path) if zipped else None
    try:
        if checkpoint is None:
            return _load_export(path).eval()
        return build_model(checkpoint[HEADER], weights_under(checkpoint, "model.")).eval()
    except UserError as error:
        kind = DamagedFileError if isinstance(error, DamagedFileError) else UserError
        raise kind(f"{name if is_on_hub(name) else path}: {error}") from None


def export_model(model: SourceModel, path: PathLike, half: bool = False) -> None:
    """Write weights, settings and their checksum as safetensors, atomically.

    With `half`, matrices and kernels are rounded to float16. They load as float32 again.
    """
    # Copies, since safetensors refuses tied weights.
    state = {key: value.cpu().contiguous().clone() for key, value in model.state_dict().items()}
    for key, value in model.named_parameters():
        if half and value.squeeze().ndim > 1 and state[key].half().isfinite().all():
            state[key] = state[key].half()
    header = json.loads(json.dumps(describe(model)))  # As it will be read.
    header[_CHECKSUM] = checksum(header, state)
    with atomic(as_path(path)) as partial:
        partial.write_bytes(safetensors.torch.save(state, {HEADER: json.dumps(header)}))
