import numpy as np
import torch
from helpers import snr, tone

from priorsep.models.dds import DdsSettings, NoteDictionary
from priorsep.solvers.dictionary_search import OvercompleteNmf, Search
from priorsep.transcriber import transcribe

NOTES = ["A4", "A5", "A6"]


def dictionary(kind="glow"):
    return NoteDictionary(NOTES, 8000, DdsSettings(kind, 128, 2, 2, 8)).eval()


def test_a_chord_is_transcribed_and_its_notes_masked_out():
    model = dictionary()
    tones = torch.from_numpy(np.stack([tone(hertz, level=0.1) for hertz in (440, 880, 1760)]))
    nmf = OvercompleteNmf(model.features(tones)[..., 5].T, torch.arange(3), 3, Search(steps=300))
    result = transcribe(tones[0] + tones[2], model, nmf, 0.5, False, [93])
    assert {note.pitch for note in result.notes} == {69, 93}
    assert snr(result.audio[0, 300:-300], tones[2, 300:-300]) > 20
