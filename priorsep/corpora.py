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
#: Where the public ones are distributed.
ADDRESSES = {
    "musdb": "at zenodo.org/record/1117372, or in HQ at zenodo.org/record/3338373",
    "slakh": "at zenodo.org/record/4599666",
    "maps": "at adasp.telecom-paris.fr/resources/2010-07-08-maps-database",
    "vctk": "at datashare.ed.ac.uk/handle/10283/3443",
    "supra": "at purl.stanford.edu/xf457dx9166",
    "mir1k": "at mirlab.org/dataset/public",
}
