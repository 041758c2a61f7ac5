"""Mixtures across corpora, such as VCTK speech over SUPRA piano."""

import pkgutil
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from datamodules.corpus import CorpusData
from datamodules.scanning.catalog import Catalog
from datamodules.scanning.folders import read_folder
from datamodules.vctk import scan_vctk
from priorsep.corpora import CORPORA
from priorsep.errors import UserError, check_choice
from priorsep.names import key, parts_of

SCANNERS: dict[str, Callable[[str], Catalog]] = {
    name: pkgutil.resolve_name(path) for name, path in CORPORA.items()
}
"""The function that scans each corpus, by the name that `inspect` takes."""


class MixedData(CorpusData):
    """The solos of several corpora, each in its own splits. Test mixtures are fixed.

    Args:
        roots: Each corpus's name and folder, as in `{vctk: PATH, supra: PATH}`. A source that
            two of them have is pooled.
    """

    def __init__(self, roots: dict[str, str | None] | None = None, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.roots = roots or {}

    def _scan_one(self, corpus: str, root: str | None) -> Catalog:
        check_choice("corpus", corpus, SCANNERS)
        if root is None:
            raise UserError(f"{corpus} has no root; pass --data.roots.{corpus} PATH")
        if corpus == "folder":
            return self.divided(read_folder(root), corpus)
        if corpus == "vctk":
            return scan_vctk(root, self.both_microphones)
        return SCANNERS[corpus](root)

    def scan(self) -> Catalog:
        if not self.roots:
            raise UserError("data.roots is empty; pass for example --data.roots.vctk PATH")
        catalogs = []
        faults = []
        for corpus, root in self.roots.items():
            try:
                catalogs.append(self._scan_one(corpus, root or self.root))
            except UserError as error:
                faults.append(str(error))
        if faults:
            raise UserError(". Also, ".join(faults))
        items = [
            replace(item, name=f"{corpus}/{item.name}")
            for corpus, catalog in zip(self.roots, catalogs, strict=True)
            for item in catalog.items
        ]
        editions = " + ".join(catalog.edition for catalog in catalogs)
        advice = "; and ".join(catalog.advice for catalog in catalogs)
        keys = {name: key(name) for catalog in catalogs for name in catalog.sources}
        return Catalog(
            catalogs[0].root,
            editions,
            advice,
            default_sources=tuple(n for n in sorted(keys) if not parts_of(keys[n], keys.values())),
            items=items,
            skipped={path: why for catalog in catalogs for path, why in catalog.skipped.items()},
            how_split="with the other corpora, each by its own rule",
        )
