"""Piano transcription: from the activations of a note dictionary to notes and MIDI."""
