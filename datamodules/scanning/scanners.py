"""The corpora by the names that `inspect` and `MixedData` use."""

from collections.abc import Callable

from datamodules.folder import scan_folder
from datamodules.maps import scan_maps
from datamodules.musdb18 import scan_musdb
from datamodules.scanning.catalog import Catalog
from datamodules.slakh import scan_slakh
from datamodules.supra import scan_supra
from datamodules.vctk import scan_vctk

SCANNERS: dict[str, Callable[[str], Catalog]] = {
    "musdb": scan_musdb,
    "slakh": scan_slakh,
    "maps": scan_maps,
    "vctk": scan_vctk,
    "supra": scan_supra,
    "folder": scan_folder,
}
