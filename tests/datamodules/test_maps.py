import miniatures
from corpus_checks import inspect, reasons, splits

from datamodules import (
    MapsData,
)
from datamodules.maps import parse_name


def test_maps_audio_splits_by_piece():
    miniatures.maps("maps")
    assert reasons(inspect("maps", "maps")) == {"MAPS_MUS-lost_ENSTDkCl.txt": "no audio"}
    found = splits(MapsData(root="maps"))
    assert len({(parse_name(name).rest, s) for name, s in found.items() if "MUS" in name}) == 3
    assert found["MAPS_ISOL_CH0.05_F_ENSTDkAm"] == "test" != found["MAPS_ISOL_CH0.05_F_AkPnBcht"]
