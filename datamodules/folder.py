"""Plain folders of solos or of aligned stems."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from datamodules.batches.examples import Examples, SomeSummed
from datamodules.corpus import CorpusData
from datamodules.scanning.catalog import Catalog, existing_root
from datamodules.scanning.folders import ADVICE, Layout, read_folder
from datamodules.scanning.splitting import warn_of_leaks
from priorsep.errors import UserError, check_choice, check_range


class FolderData(CorpusData):
    """`<root>/<source>/**` for solos, or `<root>/<item>/<source>.<ext>` for aligned stems.

    Either may sit inside `train`, `validation` and `test` folders. Without those, whole
    recordings are held out, 80/10/10.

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
        usual = {*super().default_sources(), *self._trained()} - self.sums.keys()
        return [name for name in self.available_sources() if name in usual]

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
        module = self._module
        if self.sums and stage == "fit" and module and not getattr(module, "takes_sums", False):
            raise UserError("only a remix encoder can train on data.sums; set it to null")

    def _trained(self) -> Sequence[str]:
        """Return the sources of a model that exists already, which keep their spelling."""
        return getattr(getattr(self._module, "model", None), "sources", ())

    def _wanted(self) -> list[str]:
        source, chosen = self.selection()
        return [*filter(None, [source]), *chosen, *self._trained(), *self.sums]

    @cached_property
    def _test_catalog(self) -> Catalog:
        layout = self.layout if self.root is None else "auto"
        return read_folder(self.test_root, layout, self._wanted(), "test")

    def scan(self) -> Catalog:
        if self.root is None and self.test_root is not None:
            return self._test_catalog
        return read_folder(self.root, self.layout, self._wanted())

    def catalog_for(self, split: str) -> Catalog:
        if split == "test" and self.test_root is not None:
            return self._test_catalog
        if split != "test" and self.root is None:
            existing_root(None, ADVICE)
        return self.catalog

    def _describe(self, stage: str) -> None:
        super()._describe(stage)
        if self.test_root is None and stage == self.test_split:
            self._say("Testing on its test split; --data.test_root takes a whole folder")
        if self.root is not None:
            items = [item for item in self.catalog.items if item.split != "test"]
            items += [item for item in self.catalog_for("test").items if item.split == "test"]
            sources = self.training_sources if stage == "fit" else self.sources
            warn_of_leaks([item for item in items if item.stems.keys() & sources], self.cache_dir)
