"""The list of corpora. It imports none of them, so that --help can name them at once."""

#: The name that `inspect` and `MixedData` use, and the function that scans the corpus.
CORPORA = {
    "musdb": "datamodules.musdb18:scan_musdb",
    "slakh": "datamodules.slakh:scan_slakh",
    "maps": "datamodules.maps:scan_maps",
    "vctk": "datamodules.vctk:scan_vctk",
    "supra": "datamodules.supra:scan_supra",
    "mir1k": "datamodules.mir1k:scan_mir1k",
    "folder": "datamodules.scanning.folders:scan_folder",
}
