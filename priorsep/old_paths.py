"""Released import paths, which programs and the `class_path` values of stored configs still use.

To move something, add its row here. A module that lost a name, or a package that lost a module,
also calls `serve(__name__)`.
"""

import pkgutil
import sys
import warnings
from collections.abc import Mapping, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

#: Old path: today's. "package.module" is a whole module, and "package.module:name" one name in it.
MOVED = {
    "datamodules.annotated": "datamodules.notes.annotated",
    "datamodules.augmentation": "datamodules.batches.augmentation",
    "datamodules.background": "datamodules.generated.background",
    "datamodules.base:EXCERPT_CROPS": "datamodules.feeds.tokens:EXCERPT_CROPS",
    "datamodules.base:STORED_FROM": "datamodules.feeds.background:STORED_FROM",
    "datamodules.cache": "datamodules.caching.audio",
    "datamodules.catalog": "datamodules.scanning.catalog",
    "datamodules.crops": "datamodules.batches.crops",
    "datamodules.examples": "datamodules.batches.examples",
    "datamodules.feeds.sound_folder": "datamodules._sound_folder",
    "datamodules.inspection": "datamodules.scanning.inspection",
    "datamodules.note_frames": "datamodules.notes.frames",
    "datamodules.scanners": "datamodules.scanning.scanners",
    "datamodules.tokens": "datamodules.caching.tokens",
    "datamodules.voices": "datamodules.generated.voices",
    "lightning_modules.adversary": "priorsep.networks.adversary",
    "lightning_modules.arguments": "lightning_modules.command_line.arguments",
    "lightning_modules.callbacks.compatibility:Groundwork": "lightning_modules.callbacks.compatibility:CallbackCompatibility",
    "lightning_modules.callbacks.compatibility:lay_groundwork": "lightning_modules.callbacks.compatibility:add_compatibility",
    "lightning_modules.callbacks.groundwork": "lightning_modules.callbacks.compatibility",
    "lightning_modules.checkpointing": "lightning_modules.callbacks.checkpointing",
    "lightning_modules.demo": "lightning_modules.command_line.demo",
    "lightning_modules.loggers:is_logged": "lightning_modules.loggers.media:is_logged",
    "lightning_modules.loggers:log_audio": "lightning_modules.loggers.media:log_audio",
    "lightning_modules.loggers:log_pictures": "lightning_modules.loggers.media:log_pictures",
    "lightning_modules.loggers:log_table": "lightning_modules.loggers.media:log_table",
    "lightning_modules.loggers:logs_media": "lightning_modules.loggers.media:logs_media",
    "lightning_modules.monitoring": "lightning_modules.callbacks.monitoring",
    "lightning_modules.muon": "lightning_modules.optimization.muon",
    "lightning_modules.note_scoring": "lightning_modules.scoring.notes",
    "lightning_modules.program": "lightning_modules.command_line.program",
    "lightning_modules.run_folder": "lightning_modules.callbacks.run_folder",
    "priorsep.allocator": "priorsep.runtime.allocator",
    "priorsep.audio.bare_streams": "priorsep.audio.containers.bare_streams",
    "priorsep.audio.contained_streams": "priorsep.audio.containers.contained_streams",
    "priorsep.audio.conversion": "priorsep.audio.containers.conversion",
    "priorsep.audio.decoding": "priorsep.audio.containers.decoding",
    "priorsep.audio.packets": "priorsep.audio.containers.packets",
    "priorsep.audio.parts": "priorsep.audio.containers.parts",
    "priorsep.devices": "priorsep.runtime.devices",
    "priorsep.distributed": "priorsep.runtime.distributed",
    "priorsep.ffmpeg": "priorsep.runtime.ffmpeg",
    "priorsep.kernels.fast_networks:FastFramePredictor": "priorsep.networks.frame_predictor:FramePredictor",
    "priorsep.kernels.frozen_lstm": "priorsep.kernels._retired",
    "priorsep.kernels.lanes": "priorsep.kernels._retired",
    "priorsep.kernels.winograd:convolve_3x3": "priorsep.kernels._retired:convolve_3x3",
    "priorsep.memory": "priorsep.runtime.memory",
    "priorsep.midi": "priorsep.transcription.midi",
    "priorsep.models.dds:GroupedMlp": "priorsep.networks.grouped_mlp:GroupedMlp",
    "priorsep.models.dds:LEAST_FRAMES": "priorsep.kernels.fast_networks:LEAST_FRAMES",
    "priorsep.networks.convolution": "priorsep.kernels.convolution",
    "priorsep.networks.decoder:LEAST_PACKED": "priorsep.kernels.fast_networks:LEAST_PACKED",
    "priorsep.networks.frozen_linear": "priorsep.kernels.frozen_linear",
    "priorsep.networks.frozen_lstm": "priorsep.kernels._retired",
    "priorsep.networks.frozen_wavenet": "priorsep.kernels.frozen_wavenet",
    "priorsep.networks.lanes": "priorsep.kernels._retired",
    "priorsep.networks.winograd": "priorsep.kernels.winograd",
    "priorsep.notes": "priorsep.transcription.notes",
    "priorsep.onsets": "priorsep.transcription.onsets",
    "priorsep.precision": "priorsep.runtime.precision",
    "priorsep.progress": "priorsep.runtime.progress",
    "priorsep.seeding": "priorsep.runtime.seeding",
    "priorsep.signals": "priorsep.runtime.signals",
    "priorsep.threads": "priorsep.runtime.threads",
    "priorsep.transcriber": "priorsep.transcription.transcriber",
}


def _follow(old: str) -> Any:
    """Return what now lives elsewhere, and tell the code that asked for it where."""
    new = MOVED[old]
    message = f"{old} has moved; use {new}"
    if "._retired" in new:
        message = f"{old} is retired; use PyTorch's own layers, as {new} now does"
    warnings.warn(message.replace(":", "."), DeprecationWarning, stacklevel=3)
    return pkgutil.resolve_name(new)


class _Aliases(MetaPathFinder, Loader):
    """Makes an old module path yield today's module itself, not a copy."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = _follow(module.__name__)


def serve(module: str, lazy: Mapping[str, str] | None = None) -> None:
    """Let `module` answer for the names and the submodules that have moved out of it.

    `lazy` maps further names to the modules from which they are imported on first use.
    """

    def find(name: str) -> object:
        if lazy and name in lazy:
            return pkgutil.resolve_name(f"{lazy[name]}:{name}")
        for old in (f"{module}:{name}", f"{module}.{name}"):
            if old in MOVED:
                return _follow(old)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    vars(sys.modules[module])["__getattr__"] = find


sys.meta_path.insert(0, _Aliases())
