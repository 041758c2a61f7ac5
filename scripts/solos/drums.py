"""Drummers' performances from Groove MIDI, on kits put together from real and sampled drums."""

from functools import cache
from pathlib import Path

import mido
import numpy as np
from numpy.random import Generator

from priorsep.transcription.notes import Note, to_midi
from scripts.solos.effects import colour, compress, drive, room
from scripts.solos.sets import SONIC_PI, Sets, packaged
from scripts.solos.sounds import (
    LENGTH,
    RATE,
    SECONDS,
    Sound,
    add_at,
    at_speed,
    excerpt,
    from_attack,
    gain,
    load,
    load_once,
    log_uniform,
    pick,
    times,
)
from scripts.synthesis.instruments import SOUND_FONTS, render_midi

#: The keys that Groove MIDI has for each piece of a kit, and the piece's usual peak in dB.
PIECES = {
    "kick": ([36], 0),
    "snare": ([38, 40], 0),
    "stick": ([37], -6),
    "high tom": ([48, 50], -3),
    "mid tom": ([45, 47], -3),
    "low tom": ([43, 58], -3),
    "closed": ([42, 22, 44], -12),
    "open": ([46, 26], -12),
    "crash": ([49, 55, 57, 52], -9),
    "ride": ([51, 59, 53], -14),
}
#: MuldjordKit's drums for each piece, each with its close microphone.
MULDJORD = {
    "kick": [("KdrumL", "KdrumL"), ("KdrumR", "KdrumR")],
    "snare": [("Snare", "Snare_top"), ("Snare", "Snare_top"), ("Snare", "Snare_bottom")],
    "high tom": [("Tom1", "Tom1")],
    "mid tom": [("Tom2", "Tom2"), ("Tom3", "Tom3")],
    "low tom": [("Tom4", "Tom4")],
    "closed": [("HihatClosed", "Hihat")],
    "open": [("HihatOpen", "Hihat")],
    "crash": [("CrashL", "OHR"), ("CrashR", "OHR"), ("China", "OHR")],
    "ride": [("RideL", "RideL"), ("RideR", "RideR"), ("RideRBell", "RideR")],
}
SONIC_PI_HITS = {
    "kick": ["bd_*", "drum_bass_*", "drum_heavy_kick*", "elec_*_kick*"],
    "snare": ["sn_*", "drum_snare_*", "elec_*snare*"],
    "stick": ["perc_snap*", "drum_cowbell*"],
    "high tom": ["drum_tom_hi*"],
    "mid tom": ["drum_tom_mid*"],
    "low tom": ["drum_tom_lo*"],
    "closed": ["drum_cymbal_closed*", "drum_cymbal_pedal*"],
    "open": ["drum_cymbal_open*"],
    "crash": ["drum_splash*"],
    "ride": ["drum_cymbal_hard*", "drum_cymbal_soft*"],
}
SONIC_PI_LOOPS = ["loop_compus*", "loop_perc*", "loop_safari*", "loop_breakbeat*"]
#: General MIDI keys for each piece, with claps, tambourine, shakers and congas among them.
FONT_KEYS = {
    "kick": [35, 36],
    "snare": [38, 40, 38, 40, 39],
    "stick": [37],
    "high tom": [48, 48, 63],
    "mid tom": [45, 45, 64],
    "low tom": [41],
    "closed": [42, 42, 44, 54, 70],
    "open": [46],
    "crash": [49, 57],
    "ride": [51, 59],
}
FONT_KITS = [0, 8, 16, 24, 25, 32, 40]
HIT_SECONDS = 2.5


@cache
def _muldjord_hits(sets: Sets, drum: str, close: str) -> list[np.ndarray]:
    """Return up to six strokes, each (3, time): the close, an overhead and a room microphone."""
    paths = sets.files("DrumGizmo.MuldjordKit", f"*-{drum}-OHL.*")
    hits = []
    for path in paths[:: -(-len(paths) // 6)]:
        files = [path.with_name(path.name.replace("OHL", mic)) for mic in (close, "OHL", "AmbL")]
        sounds = [load(file, HIT_SECONDS) for file in files]
        length = min(map(len, sounds))
        hits.append(np.stack([sound[:length] / np.abs(sound).max() for sound in sounds]))
    return hits


@cache
def _font_hits(font: str, kit: int) -> dict[int, Sound]:
    """Return one stroke on each key of a sound font's kit."""
    keys = sorted({key for keys in FONT_KEYS.values() for key in keys})
    notes = [Note(4.0 * index, 4.0 * index + 3, key, 110) for index, key in enumerate(keys)]
    midi = to_midi(notes, kit)
    for track in midi.tracks:
        track[:] = [message if message.is_meta else message.copy(channel=9) for message in track]
    sound = render_midi(midi, font, RATE).numpy()
    return {
        note.pitch: sound[int(note.onset * RATE) :][: int(HIT_SECONDS * RATE)] for note in notes
    }


def _strokes(piece: str, sets: Sets, rng: Generator) -> list[Sound]:
    """Choose an instrument for a piece, tune and damp it, and return its strokes."""
    kind = rng.random()
    if kind < 0.4 and piece in MULDJORD:
        faders = np.array([1, gain(-15, 3, rng), gain(-25, -3, rng)], np.float32)
        hits = [faders @ hit for hit in _muldjord_hits(sets, *pick(MULDJORD[piece], rng))]
    elif kind < 0.65:
        hits = [load_once(pick(packaged(SONIC_PI, *SONIC_PI_HITS[piece]), rng), HIT_SECONDS)]
    else:
        kit = _font_hits(pick(list(SOUND_FONTS), rng), pick(FONT_KITS, rng))
        hits = [kit[pick(FONT_KEYS[piece], rng)]]
    speed = log_uniform(0.8, 1.25, rng)
    damping = pick([0, 0, 0, 3, 10], rng)
    level = gain(-6, 4, rng) * 10 ** (PIECES[piece][1] / 20)
    tuned = [from_attack(at_speed(hit, speed)) for hit in hits]
    return [level * hit * np.exp(-damping * times(len(hit))) / np.abs(hit).max() for hit in tuned]


@cache
def _performance(path: Path) -> list[tuple[float, str, int]]:
    """Return the seconds, piece and velocity of each stroke in the first two minutes."""
    pieces = {key: piece for piece, (keys, _) in PIECES.items() for key in keys}
    time = 0.0
    strokes = []
    for message in mido.MidiFile(path):
        time += message.time
        if time > 120:
            break
        if message.type == "note_on" and message.velocity and message.note in pieces:
            strokes.append((time, pieces[message.note], message.velocity))
    return strokes


@cache
def _beats(sets: Sets) -> list[Path]:
    return sets.files("groove", "*_beat_*.mid")


def _play(sets: Sets, rng: Generator) -> Sound:
    strokes = _performance(pick(_beats(sets), rng))
    if not strokes or strokes[-1][0] < SECONDS:
        return _play(sets, rng)
    start = rng.uniform(0, strokes[-1][0] - SECONDS)
    strokes = [stroke for stroke in strokes if start <= stroke[0] < start + SECONDS]
    kit = {piece: _strokes(piece, sets, rng) for piece in sorted({s[1] for s in strokes})}
    track = np.zeros(LENGTH, np.float32)
    dynamics = rng.uniform(0.8, 2)
    for index, (time, piece, velocity) in enumerate(strokes):
        hit = pick(kit[piece], rng)
        if piece == "open":  # The next stroke on the hi-hat stops it.
            stop = next((t for t, p, _ in strokes[index + 1 :] if p in ("open", "closed")), np.inf)
            hit = hit * np.exp(-40 * np.maximum(times(len(hit)) - (stop - time), 0))
        add_at(track, (velocity / 127) ** dynamics * hit, time - start)
    return track


def drums(sets: Sets, rng: Generator) -> Sound:
    """Return a performance or a loop, as a mixing desk might leave it."""
    if rng.random() < 0.04:
        loop = load_once(pick(packaged(SONIC_PI, *SONIC_PI_LOOPS), rng))
        sound = excerpt(at_speed(loop, log_uniform(0.8, 1.25, rng)), rng)
    else:
        sound = _play(sets, rng)
    sound = colour(sound, 3, rng, rng.uniform(-1, 1.5), knots=20)
    if rng.random() < 0.65:
        sound = room(sound, sets, (-20, -3), rng)
    if rng.random() < 0.6:
        sound = compress(sound, rng)
    return drive(sound, log_uniform(0.1, 0.6, rng), rng) if rng.random() < 0.35 else sound
