"""Which speaker each channel is for. Channels are always held in the order of `SPEAKERS`."""

from collections.abc import Sequence

#: FFmpeg's names, in the order of the bits of a WAV file's channel mask.
SPEAKERS = (
    *("FL", "FR", "FC", "LFE", "BL", "BR", "FLC", "FRC", "BC", "SL", "SR"),
    *("TC", "TFL", "TFC", "TFR", "TBL", "TBC", "TBR"),
)

#: The speakers that Vorbis fixes for each number of channels, in its own order. FLAC assumes the
#: same ones, in ours.
VORBIS = {
    1: ("FC",),
    2: ("FL", "FR"),
    3: ("FL", "FC", "FR"),
    4: ("FL", "FR", "BL", "BR"),
    5: ("FL", "FC", "FR", "BL", "BR"),
    6: ("FL", "FC", "FR", "BL", "BR", "LFE"),
    7: ("FL", "FC", "FR", "SL", "SR", "BC", "LFE"),
    8: ("FL", "FC", "FR", "SL", "SR", "BL", "BR", "LFE"),
}


def are_known(speakers: Sequence[str]) -> bool:
    """Tell whether each channel has a speaker of its own that a channel mask can name."""
    return bool(speakers) and len(set(speakers) & set(SPEAKERS)) == len(speakers)


def in_order(speakers: Sequence[str]) -> tuple[str, ...]:
    """Sort known speakers into the order in which channels are held."""
    return tuple(sorted(speakers, key=SPEAKERS.index))


def channel_mask(speakers: Sequence[str]) -> int:
    """Return the bits by which WAV, FLAC and AIFF name these speakers."""
    return sum(1 << SPEAKERS.index(speaker) for speaker in speakers)


def are_usual(speakers: Sequence[str]) -> bool:
    """Tell whether a format with fixed speakers plays these where they belong.

    A single pair of surround speakers is the same pair whether it is called side or back.
    """

    def placed(names: Sequence[str]) -> list[str]:
        same = {} if "BL" in names else {"SL": "BL", "SR": "BR"}
        return sorted(same.get(name, name) for name in names)

    return len(speakers) <= 1 or placed(speakers) == placed(VORBIS.get(len(speakers), ()))


def vorbis_order(channels: int) -> list[int]:
    """Return, for each channel of a Vorbis stream, the index of ours that goes there."""
    if channels not in VORBIS:
        return list(range(channels))
    return [in_order(VORBIS[channels]).index(speaker) for speaker in VORBIS[channels]]
