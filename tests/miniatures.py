"""Miniature corpora with the layouts and quirks of the real ones."""

import subprocess
from pathlib import Path

import numpy as np
import yaml
from helpers import tone, write

RATE = 8000
#: In MUSDB18's stream order, after the mixture.
MUSDB_HERTZ = {"drums": 200, "bass": 500, "other": 900, "vocals": 1500}
MUSDB_SONGS = ["train/A & B - It's (No. 1)", "train/Leaf - Summerghost", "test/C. D - E"]


def musdb(root, packed):
    root = Path(root)
    for song in MUSDB_SONGS:
        stems = {name: tone(hertz, 1, 44100, 0.1) for name, hertz in MUSDB_HERTZ.items()}
        stems["vocals"][:22050] = 0
        stems = {"mixture": 1.01 * sum(stems.values())} | stems  # Not the exact sum.
        files = [
            write(root / song / f"{n}.wav", np.stack([x, x], 1), 44100) for n, x in stems.items()
        ]
        if packed:
            inputs = [word for file in files for word in ("-i", file)]
            maps = [word for number in range(5) for word in ("-map", str(number))]
            subprocess.run(
                ["ffmpeg", "-v", "error", *inputs, *maps, root / f"{song}.stem.mp4"], check=True
            )
            for file in files:
                file.unlink()
            files[0].parent.rmdir()
    return root


def slakh_track(folder, uuid, suffix="flac"):
    classes = {"S00": "Guitar", "S01": "Drums", "S03": "Bass", "S04": "Guitar", "S05": "Piano"}
    classes |= {
        "S06": "Organ",
        "S07": "Strings (continued)",
        "S08": "Sound effects",
        "S10": "Sound Effects",
    }
    stems = {name: {"inst_class": kind, "audio_rendered": False} for name, kind in classes.items()}
    for name in classes.keys() - {"S06"}:  # S06 was never rendered.
        write(folder / f"stems/{name}.{suffix}", tone(200 + 200 * int(name[1:]), level=0.1))
    write(folder / f"stems/old/S00.{suffix}")
    write(folder / f"mix.{suffix}")
    metadata = {"UUID": uuid, "audio_dir": "elsewhere", "overall_gain": 0.1, "stems": stems}
    (folder / "metadata.yaml").write_text(yaml.safe_dump(metadata))


def slakh(root):
    root = Path(root)
    tracks = {"train": [1, 357], "validation": [1501], "test": [1876], "omitted": [2]}
    for split, numbers in tracks.items():
        for number in numbers:
            slakh_track(root / split / f"Track{number:05d}", f"song {number}")
    return root


def vctk(root, modern, speakers=range(225, 265)):
    folder = Path(root, "wav48_silence_trimmed" if modern else "VCTK-Corpus/wav48")
    audio = np.concatenate([np.zeros(7200), tone(300, 0.5)])
    for speaker in [f"p{number}" for number in speakers] + ["s5", "p280"]:
        microphones = ["_mic1"] if speaker == "p280" else ["_mic1", "_mic2"]
        for ending in [f"{m}.flac" for m in microphones] if modern else [".wav"]:
            write(folder / speaker / f"{speaker}_001{ending}", audio)
    (folder / "log.txt").write_text("log")
    (folder / "p280/p280_295.raw").write_bytes(b"raw")
    (folder.parent / "txt/p362").mkdir(parents=True, exist_ok=True)
    (folder.parent / "txt/p362/p362_001.txt").write_text("Text without audio.")
    return Path(root)


def supra(root, rolls=100):
    root = Path(root)
    index = ""
    for number in range(rolls):
        druid = f"bb{number:03d}jx6754"
        write(root / "audio" / f"{druid}{'_exp' * (number % 2)}.wav", tone(1000, 1))
        index += (
            f"@@BEGIN: ROLL\n@DRUID: \t\t{druid}\n@LABEL: \t\tWelte {number // 2}\n@@END: ROLL\n\n"
        )
    write(root / "mp3/bb000jx6754.mp3", tone(1000, 1))
    write(root / "audio/bb001jx6754_raw.wav")
    (root / "index.aton").write_text(index)
    return root


def maps_take(path, notes, suffix=".wav"):
    audio = np.zeros(2 * RATE, "f")
    for onset, offset, pitch in notes:
        audio[int(onset * RATE) : int(offset * RATE)] += tone(
            440 * 2 ** ((pitch - 69) / 12), offset - onset, level=0.2
        )
    write(f"{path}{suffix}", np.stack([audio, audio], 1))
    lines = ["OnsetTime\tOffsetTime\tMidiPitch", *("\t".join(map(str, note)) for note in notes), ""]
    Path(f"{path}.txt").write_bytes("\r\n".join(lines).encode())


def maps(root, pitches=(72, 73, 74)):
    root = Path(root)
    homes = {
        "AkPnBcht": "MAPS_AkPnBcht_1/AkPnBcht",
        "SptkBGAm": "sptkbgam",
        "ENSTDkAm": "ENSTDkAm2",
        "ENSTDkCl": "ENSTDkCl",
    }
    for piano, home in homes.items():
        for pitch in pitches:
            maps_take(
                root / home / f"ISOL/NO/MAPS_ISOL_NO_F_S0_M{pitch}_{piano}", [(0.5, 1.0, pitch)]
            )
        maps_take(
            root / home / f"ISOL/CH/MAPS_ISOL_CH0.05_F_{piano}",
            [(0.5, 1.0, pitches[0]), (0.75, 1.5, pitches[1])],
        )
        for piece in ("alb_se3", "chpn-p19", "liz_et_trans5"):
            maps_take(
                root / home / f"MUS/MAPS_MUS-{piece}_{piano}", [(0.5, 1.5, pitches[0])], ".flac"
            )
    for number, chord in enumerate([pitches[:2], pitches[1:3], pitches[:3], (pitches[0], 21)]):
        size = f"P{len(chord)}"
        name = f"RAND/M36-95/I32-96/{size}/MAPS_RAND_{size}_M36-95_I32-96_S1_n{number}_ENSTDkCl"
        maps_take(root / "ENSTDkCl" / name, [(0.5, 1.0, pitch) for pitch in chord])
    (root / "ENSTDkCl/MUS/MAPS_MUS-lost_ENSTDkCl.txt").write_text(
        "OnsetTime\tOffsetTime\tMidiPitch\n"
    )
    return root


def solos(root="solos", count=30):
    for source, hertz in {"low": 300, "high": 2000}.items():
        for number in range(count):
            write(f"{root}/{source}/{number}.WAV", tone(hertz + number, 2), format="WAV")
    Path(root, "low/._0.wav").write_bytes(b"resource fork")
    Path(root, ".DS_Store").write_bytes(b"finder")
    return root


def stems(root="stems", count=3):
    for number in range(count):
        write(f"{root}/song {number}/low.flac", tone(300))
        write(f"{root}/song {number}/high.wav", tone(2000, rate=16000), 16000)
    return root
