"""Seeded cuts and damage: each input gives a result or one clear line, within caps."""

import multiprocessing
import random
import sys
from pathlib import Path

import pytest
import torch
from helpers import ROOT
from media import KINDS, encode, sweeps

from priorsep import UserError, load_model
from priorsep.audio.reading import AudioFile
from priorsep.audio.tags import read_tags
from priorsep.transcription.notes import read_notes

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
ROUNDS = 12
CPU_SECONDS = 20
EXTRA_BYTES = 1 << 30


def mutations(data, seed, rounds):
    """Cut, overwrite, remove and repeat bytes, mostly where the headers and indexes are."""
    rng = random.Random(seed)
    for _ in range(rounds):
        changed = bytearray(data)
        for _ in range(rng.choice([1, 1, 4])):
            reach = min(len(changed), rng.choice([64, 256, 4096, len(data)]))
            at = rng.randrange(reach + 1)
            at = len(changed) - at if rng.random() < 0.25 else at
            size = rng.choice([1, 2, 4, 8, 200])
            extremes = [bytes(size), size * b"\xff", b"\x7f" * size, size * b"9"]
            kind = rng.choice(["cut", "remove", "repeat", *4 * ["overwrite"]])
            if kind == "overwrite":
                changed[at : at + size] = rng.choice([rng.randbytes(size), *extremes])
            elif kind == "repeat":
                changed[at:at] = changed[at : at + size]
            else:
                del changed[at : len(changed) if kind == "cut" else at + size]
        yield changed


def is_taken(use, path, data):
    path.write_bytes(data)
    try:
        use(path)
    except UserError as error:
        assert path.name in str(error) and "\n" not in str(error), error
        return False
    return True


def survives(use, originals, rounds):
    """Call `use` on mutations of each file in a capped process. The last stays as `last.*`.

    Each file must be taken as it is, and refused when nothing of it is left.
    """

    def child():
        import resource

        mapped = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (mapped + EXTRA_BYTES,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (CPU_SECONDS,) * 2)
        outcomes = set()
        for original in originals:
            path = Path("last" + original.suffix)
            whole = original.read_bytes()
            assert is_taken(use, path, whole), original
            assert not is_taken(use, path, b"\xff\x00\xfe"), original
            outcomes |= {is_taken(use, path, x) for x in mutations(whole, original.name, rounds)}
        assert outcomes == {True, False}

    process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    process.start()
    process.join(20 * CPU_SECONDS)
    process.kill()
    return process.exitcode == 0


def read_whole(path):
    file = AudioFile(path)
    samples = 0
    for block in file.blocks():
        assert len(block) == file.channels and block.dtype == torch.float32
        samples += block.shape[1]
    assert all(text.encode() for text in read_tags(path).text.values())
    # Nothing here lasts even a second, so all beyond a few holes would be made up.
    assert 0 < samples < 60 * file.sample_rate and file.seconds > 0


@pytest.mark.slow
def test_audio(ffmpeg):
    assert survives(read_whole, encode("in", KINDS, sweeps(0.4)).values(), ROUNDS)


@pytest.mark.slow
def test_annotations():
    def read(path):
        assert all(0 <= n.onset <= n.offset and 0 <= n.pitch < 128 for n in read_notes(path))

    text = "OnsetTime\tOffsetTime\tMidiPitch\r\n" + 5 * "0.5\t1.25\t60\r\n"
    paths = [Path("utf-8.txt"), Path("utf-16.txt")]
    for path in paths:
        path.write_text(text, path.stem)
    assert survives(read, paths, 20 * ROUNDS)


@pytest.mark.slow
def test_models():
    def load(path):
        assert load_model(path).sources

    stored = ROOT / "tests/stored/format-1"
    paths = [*stored.glob("*.safetensors"), stored / "predictor-tiny-saw/checkpoints/last.ckpt"]
    load(paths[0])  # What this imports is not part of the cap.
    assert survives(load, paths, 5 * ROUNDS)
