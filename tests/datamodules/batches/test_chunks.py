from pathlib import Path

import miniatures
import numpy as np
import pytest
import soundfile

from datamodules import FolderData
from priorsep.errors import UserError

LENGTH = 2048
#: The chunks, of ten, in which the bass and the drums play.
SONGS = {"many": (range(8), range(2, 10)), "few": ([0, 4], [4, 9]), "none": ([0], [1])}


def songs(names=SONGS, **settings):
    for name in names:
        folder = Path("songs/test", name)
        folder.mkdir(parents=True, exist_ok=True)
        for source, playing in zip(("bass", "drums"), SONGS[name], strict=True):
            gate = np.isin(np.arange(10), playing).repeat(LENGTH)
            soundfile.write(
                folder / f"{source}.wav", 0.3 * gate * np.sin(np.arange(len(gate))), 8000
            )
    settings = {"test_length": LENGTH, "test_chunks": 3} | settings
    return FolderData(root="songs", sample_rate=8000, **settings).test_set()


@pytest.mark.parametrize("channels", [1, 2])
def test_each_song_gives_three_chunks_in_which_both_sources_sound(channels):
    items = songs(channels=channels)
    chosen = [name.rpartition("/")[2].split("-") for name in items.names()]
    assert [song for song, _ in chosen] == ["few", "many", "many", "many"]
    assert chosen[0][1] == "004" and {int(number) for _, number in chosen} <= set(range(2, 8))
    for index in range(len(items)):
        sources = items[index]["sources"]
        assert sources.shape[-1] == LENGTH and sources.std(-1).min() > 0.2
    assert songs(channels=channels).names() == items.names()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({}, "bass and drums all sound"), ({"test_length": None}, "set data.test_length")],
)
def test_chunks_that_cannot_be_had_are_refused(settings, cause):
    with pytest.raises(UserError, match=cause):
        songs(["none"], **settings)


def test_solos_have_no_chunks():
    with pytest.raises(UserError, match="needs aligned stems"):
        FolderData(root=miniatures.solos(), sample_rate=8000, test_chunks=3).test_set()
