"""Random piano performances: tonal enough to look like music to a separator."""

import numpy as np

from priorsep.transcription.notes import Note

SCALES = ([0, 2, 4, 5, 7, 9, 11], [0, 2, 3, 5, 7, 8, 11], [0, 2, 3, 5, 7, 8, 10])


def _phrase(start: float, rng: np.random.Generator) -> tuple[list[Note], float]:
    """Return four bars in one key, tempo and texture, and the time at which they end."""
    scale = SCALES[rng.integers(len(SCALES))]
    key = rng.integers(12)
    beat = float(np.exp(rng.uniform(np.log(0.28), np.log(1.0))))
    beats = int(rng.integers(2, 5))
    loudness = rng.uniform(35, 100)
    pedal = rng.random() < 0.65
    texture = rng.choice(
        ["chords", "arpeggio", "waltz", "octaves", "none"], p=[0.3, 0.3, 0.2, 0.1, 0.1]
    )
    bass = 7 * int(rng.integers(2, 5))
    melody = int(rng.integers(32, 47))
    divisions = rng.choice([1, 2, 2, 3, 4])
    doubling = rng.choice([0, 0, 0, 2, 5, 7])
    notes: list[Note] = []

    def play(time: float, length: float, degree: int, accent: float) -> None:
        pitch = 12 * (degree // 7) + scale[degree % 7] + key + (rng.random() < 0.04)
        onset = max(0.0, time + rng.normal(0, 0.012))
        offset = onset + length * rng.uniform(0.5, 1.1)
        velocity = int(np.clip(loudness + accent + rng.normal(0, 7), 15, 125))
        if 21 <= pitch <= 108:
            notes.append(
                Note(onset, max(offset, start + beats * beat * pedal), int(pitch), velocity)
            )

    for _ in range(4):
        root = bass + int(rng.integers(7))
        pattern = rng.permutation([2, 4, 7, 9, 11])
        for index in range(beats):
            time = start + index * beat
            if texture == "chords" and (index == 0 or rng.random() < 0.5):
                for step in [0, *pattern[: rng.integers(2, 5)]]:
                    play(time, 1.5 * beat, root + step, -8)
            elif texture == "arpeggio":
                for part in range(2):
                    step = [0, *pattern][(2 * index + part) % 6]
                    play(time + part * beat / 2, beat / 2, root + step, -10)
            elif texture == "waltz":
                for step in [7, 9, 11] if index else [0]:
                    play(time, 0.7 * beat, root + step, -8)
            elif texture == "octaves":
                for step in (0, 7):
                    play(time, beat, root + 2 * index % 5 + step, 0)
            count = int(divisions if rng.random() < 0.7 else rng.integers(0, 3))
            for part in range(count):
                melody = int(np.clip(melody + rng.choice([-4, -2, -1, -1, 0, 1, 1, 2, 4]), 29, 54))
                for degree in {melody, melody - doubling}:
                    play(time + part * beat / count, beat / count, degree, 8)
        start += beats * beat
    return notes, start + rng.choice([0.0, 0.0, 0.4, 1.2])


def _run(start: float, rng: np.random.Generator) -> tuple[list[Note], float]:
    """Return a few seconds of short notes around a voice's pitch, and when they end."""
    scale = SCALES[rng.integers(len(SCALES))]
    key = rng.integers(12)
    pace, held = np.exp(rng.uniform(np.log([0.08, 0.05]), np.log([0.35, 0.22])))
    loudness = rng.uniform(40, 100)
    end = start + rng.uniform(2, 5)
    notes = []
    for hand in range(rng.integers(1, 4)):
        degree = centre = int(rng.integers(*((32, 44) if hand == 1 else (24, 35))))
        voices = [0, *rng.permutation([2, 4, 5, 7])[: rng.choice([0, 0, 1, 2])]]
        moves = ([-1, 1], [-4, -2, 0, 2, 4], [-1, 0, 0, 0, 1])[rng.integers(3)]
        slower = rng.choice([1, 2, 4]) if hand else 1
        for time in np.arange(start, end, slower * pace):
            degree = int(np.clip(degree + rng.choice(moves), centre - 4, centre + 4))
            for step in np.add(degree, voices) if rng.random() < 0.85 else []:
                onset = max(0.0, time + rng.normal(0, 0.012))
                offset = onset + held * slower ** (hand == 1) * np.exp(rng.normal(0, 0.3))
                pitch = 12 * (step // 7) + scale[step % 7] + key
                velocity = np.clip(loudness + rng.normal(0, 12), 15, 125)
                notes.append(Note(onset, offset, int(pitch), int(velocity)))
    return notes, end


def _playable(notes: list[Note]) -> list[Note]:
    """Sort the notes, and release a key before it is struck again."""
    next_onset: dict[int, float] = {}
    played = []
    for note in sorted(notes, reverse=True):
        offset = min(note.offset, next_onset.get(note.pitch, np.inf) - 0.005)
        next_onset[note.pitch] = note.onset
        if offset > note.onset:
            played.append(note._replace(offset=offset))
    return played[::-1]


def perform(seconds: float, rng: np.random.Generator, brisk: bool = False) -> list[Note]:
    """Return about `seconds` of notes. A key that is struck again is released first.

    `brisk` gives runs and staccato without pedal, whose notes are as short as syllables.
    """
    notes: list[Note] = []
    time = 0.1
    while time < seconds:
        phrase, time = (_run if brisk else _phrase)(time, rng)
        notes += [note for note in phrase if note.onset < seconds]
    return _playable(notes)


def _figures(start: float, rng: np.random.Generator) -> tuple[list[Note], float]:
    """Return repeated chords, wide arpeggios or trills anywhere on the keyboard, and their end."""
    kind = rng.choice(["chords", "arpeggios", "trills"])
    loudness = rng.uniform(35, 100)
    pace = np.exp(rng.uniform(*np.log([0.12, 0.9] if kind == "chords" else [0.06, 0.2])))
    time = start
    end = start + rng.uniform(2, 5)
    notes = []
    while time < end:
        root = rng.integers(12)
        third = rng.integers(3, 5)
        classes = [0, third, rng.choice([6, 7, 7, 7]), rng.choice([0, 0, 2, 9, 10])]
        low = int(rng.integers(21, 80))
        keys = [k for k in range(low, min(109, low + 48)) if (k - root) % 12 in classes]
        if kind == "chords":
            chord = rng.permutation(keys)[: rng.integers(1, 8)].tolist()
            steps = [chord] * int(rng.integers(1, 5))
        elif kind == "arpeggios":
            steps = [[key] for key in keys[:: rng.choice([-1, 1])]]
        else:
            steps = [[keys[-1]], [keys[-1] - rng.choice([1, 2, 2, 12])]] * int(rng.integers(2, 6))
        for step in steps:
            for key in step:
                onset = max(0.0, time + rng.normal(0, 0.008))
                velocity = int(np.clip(loudness + rng.normal(0, 10), 15, 125))
                notes.append(Note(onset, onset + pace * rng.uniform(0.4, 1.2), int(key), velocity))
            time += pace
    return notes, time


def _pedalled(notes: list[Note], period: float) -> list[Note]:
    """Hold each note until the pedal's next change."""
    return [
        note._replace(offset=max(note.offset, period * np.ceil(note.onset / period)))
        for note in notes
    ]


def recital(seconds: float, rng: np.random.Generator) -> list[Note]:
    """Return `seconds` of every texture, over all 88 keys, with and without pedal."""
    notes: list[Note] = []
    time = rng.choice([0.0, 0.3, 1.5])
    while time < seconds:
        texture = (_phrase, _phrase, _run, _figures)[rng.integers(4)]
        passage, length = texture(0.0, rng)
        if texture is not _phrase and rng.random() < 0.5:
            passage = _pedalled(passage, rng.uniform(0.5, 2))
        slower = rng.uniform(0.65, 1.2)
        shift = int(rng.integers(-12, 6))
        shift *= texture is not _figures
        notes += [
            Note(time + slower * onset, time + slower * offset, pitch + shift, velocity)
            for onset, offset, pitch, velocity in passage
        ]
        time += slower * length
    notes = [note for note in notes if note.onset < seconds and 21 <= note.pitch <= 108]
    return [note for note in _playable(notes) if note.offset - note.onset > 0.03]


def outer_keys(seconds: float, rng: np.random.Generator) -> list[Note]:
    """Return a line in the top or the bottom keys, which `recital` seldom plays, with chords."""
    notes = []
    time = rng.uniform(0, 0.5)
    while time < seconds:
        line, other = ((94, 109), (30, 76)) if rng.random() < 0.8 else ((21, 33), (45, 90))
        pace = np.exp(rng.uniform(np.log(0.2), np.log(0.9)))
        loudness = rng.uniform(50, 100)
        voices = rng.choice([1, 1, 2, 3])
        for _ in range(rng.integers(4, 10)):
            keys = [rng.integers(*line)] if rng.random() < 0.85 else []
            keys += list(rng.integers(*other, size=voices * (rng.random() < 0.75)))
            for key in keys:
                onset = max(0.0, time + rng.choice([0, 1]) * rng.normal(0, 0.012))
                velocity = int(np.clip(loudness + rng.normal(0, 10), 25, 125))
                notes.append(Note(onset, onset + pace * rng.uniform(0.5, 1.5), int(key), velocity))
            time += pace
    return _playable([note for note in notes if note.onset < seconds])


def lone_notes(seconds: float, rng: np.random.Generator) -> list[Note]:
    """Return a few keys, often at the keyboard's ends, struck alone with rests between them."""
    notes = []
    time = rng.choice([0.0, rng.uniform(0, seconds / 2)])
    for _ in range(int(rng.integers(1, 9))):
        key = 21 + int(88 * rng.beta(0.7, 0.7))
        length = rng.uniform(0.1, 2)
        if time < seconds - 0.2:
            notes.append(Note(time, time + length, min(key, 108), int(rng.integers(30, 120))))
        time += length + rng.uniform(0.05, 0.6)
    return notes


def held_notes(seconds: float, rng: np.random.Generator) -> list[Note]:
    """Return long notes, each joined by a few keys that mostly share its partials."""
    notes = []
    time = rng.uniform(0, 0.6)
    while time < seconds - 0.5:
        key = int(rng.integers(28, 88))
        length = rng.uniform(1, 3.5)
        notes.append(Note(time, time + length, key, int(rng.integers(40, 115))))
        for _ in range(rng.integers(0, 4)):
            interval = rng.choice([3, 4, 5, 7, 7, 12, 12, 19, 24]) * rng.choice([-1, 1])
            onset = time + rng.uniform(0.15, length)
            offset = max(onset + 0.1, time + length + rng.choice([0, 1]) * rng.uniform(-1.5, 0.5))
            pitch = int(np.clip(key + interval, 21, 108))
            notes.append(Note(onset, offset, pitch, int(rng.integers(40, 115))))
        time += length + rng.uniform(0, 0.7)
    return _playable([note for note in notes if note.onset < seconds - 0.2])
