"""Plain folders of solos or of aligned stems."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from torch.utils.data import DataLoader

from datamodules.batches.examples import Examples
from datamodules.batches.sums import SomeSummed
from datamodules.corpus import CorpusData
from datamodules.scanning.catalog import (
    SPANS,
    SPLITS,
    Catalog,
    Item,
    Stream,
    existing_root,
    stable_split,
)
from priorsep.audio.discovery import find_audio, is_audio, passed_over, stem_files, subfolders, walk
from priorsep.data import Batch
from priorsep.errors import UserError, check_choice, check_range

log = logging.getLogger("priorsep")
ADVICE = "<root>/<source>/**/*.wav for solos, or <root>/<item>/<source>.wav for aligned stems"
SPLIT_FOLDERS = {name: name for name in SPLITS} | {"val": "validation", "valid": "validation"}
Layout = Literal["auto", "solos", "stems"]


def _holds_stems(folders: Sequence[Path], wanted: Sequence[str]) -> bool:
    """Tell <item>/<source>.wav from <source>/<take>.wav, where takes may share names too."""
    names = Counter(path.stem for folder in folders for path in folder.iterdir() if is_audio(path))
    if any(folder.name in wanted for folder in folders):
        return False
    if any(name in wanted or name.lower() == "mixture" for name in names):
        return True
    words = [name for name, count in names.items() if count > len(folders) / 2 and name.isalpha()]
    return len(words) >= 2


def _solos(folder: Path, root: Path) -> list[Item]:
    return [
        Item(path.relative_to(root).as_posix(), "train", {folder.name: (Stream(path),)})
        for path in find_audio(folder)
    ]


def _stems(folder: Path, root: Path, catalog: Catalog) -> list[Item]:
    try:
        stems = {name: (Stream(path),) for name, path in stem_files(folder).items()}
    except UserError as error:
        catalog.skipped[folder] = str(error)
        return []
    mixture = stems.pop("mixture", ())
    if not stems:
        catalog.skipped[folder] = "no stems directly in this folder"
        return []
    return [Item(folder.relative_to(root).as_posix(), "train", dict(stems), mixture)]


def _split(items: Sequence[Item]) -> list[Item]:
    """Split by name. If that leaves a split empty, split each recording in time."""
    hashed = [replace(item, split=stable_split(item.name)) for item in items]
    if {item.split for item in hashed} == set(SPLITS):
        return hashed
    return [replace(item, split=split, span=SPANS[split]) for item in items for split in SPLITS]


def scan_folder(
    root: str | Path | None,
    layout: Layout = "auto",
    wanted: Sequence[str] = (),
    split: str | None = None,
) -> Catalog:
    """Scan a folder. Everything goes to `split` if given; else to split folders, or by name."""
    root = existing_root(root, ADVICE)
    parts = {f: SPLIT_FOLDERS[f.name] for f in subfolders(root) if f.name in SPLIT_FOLDERS}
    folders = [(part, folder) for part in parts or [root] for folder in subfolders(part)]
    aligned = layout == "stems" or (
        layout == "auto" and _holds_stems([folder for _, folder in folders], wanted)
    )
    catalog = Catalog(root, "aligned stems" if aligned else "solos", ADVICE, aligned)
    for path in filter(is_audio, sorted(root.iterdir())):
        catalog.skipped[path] = "not inside a source's or an item's folder"
    unseen: list[Path] = []
    if note := passed_over(root, list(walk(root, unseen)), unseen):
        log.info("%s", note)
    groups: dict[str, list[Item]] = {}
    for part, folder in folders:
        items = _stems(folder, part, catalog) if aligned else _solos(folder, part)
        if fixed := parts.get(part) or split:
            catalog.items += [replace(item, split=fixed) for item in items]
        else:
            groups.setdefault("" if aligned else folder.name, []).extend(items)
    for items in groups.values():
        catalog.items += _split(items)
    return catalog.checked()


class FolderData(CorpusData):
    """`<root>/<source>/**` for solos, or `<root>/<item>/<source>.<ext>` for aligned stems.

    Either may sit inside `train`, `validation` and `test` folders. Without those, names decide
    an 80/10/10 split.

    Args:
        test_root: A second folder, all of which is the test split.
        layout: Say which layout `root` has, if the names leave it open. Without `root`, it is
            that of `test_root`.
        sums: For a remix encoder, maps a folder whose recordings are sums of sources, such as
            `drums+bass+other` for instrumentals, to its share of the training examples.
    """

    def __init__(
        self,
        test_root: str | None = None,
        layout: Layout = "auto",
        sums: dict[str, float] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.test_root = test_root
        self.layout = layout
        self.sums = sums or {}
        if len(self.sums) > 1:
            raise UserError(f"data.sums names {len(self.sums)} folders; give one")
        for share in self.sums.values():
            check_range(0.001, 0.999, **{"the share in data.sums": share})

    def default_sources(self) -> Sequence[str]:
        return [name for name in super().default_sources() if name not in self.sums]

    def _for_training(self, examples: Examples) -> Examples:
        sources = self.training_sources
        for name, share in self.sums.items():
            check_choice("the folder in data.sums", name, self.available_sources())
            members = set(name.split("+"))
            if len(members) < 2 or not members < set(sources) or self.aligned:
                raise UserError(
                    f"data.sums names {name}; join some but not all of {', '.join(sources)} "
                    "by +, and leave data.aligned off"
                )
            bank = self.augmented("train", self._channel_banks("train", [name])[0])
            examples = SomeSummed(examples, bank, [s in members for s in sources], share)
        return super()._for_training(examples)

    def setup(self, stage: str) -> None:
        super().setup(stage)
        module = self.trainer and self.trainer.lightning_module
        if self.sums and stage == "fit" and module and not getattr(module, "takes_sums", False):
            raise UserError("only a remix encoder can train on data.sums; set it to null")

    def _wanted(self) -> list[str]:
        source, chosen = self.selection()
        return [source, *chosen] if source else list(chosen)

    @cached_property
    def _test_catalog(self) -> Catalog:
        layout = self.layout if self.root is None else "auto"
        return scan_folder(self.test_root, layout, self._wanted(), "test")

    def scan(self) -> Catalog:
        if self.root is None and self.test_root is not None:
            return self._test_catalog
        return scan_folder(self.root, self.layout, self._wanted())

    def catalog_for(self, split: str) -> Catalog:
        if split == "test" and self.test_root is not None:
            return self._test_catalog
        if split != "test" and self.root is None:
            existing_root(None, ADVICE)
        return self.catalog

    def test_dataloader(self) -> DataLoader[Batch]:
        if self.test_root is None and self.test_split == "test":
            log.info(
                "Testing on the test split of %s; --data.test_root takes a whole folder", self.root
            )
        return super().test_dataloader()
