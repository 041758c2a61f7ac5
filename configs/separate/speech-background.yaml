# The bundled speech-background model. Pass --data.test_root, and --data.root for NMF.
extends: separate/speech-piano
model: {init_args: {models: [speech-background]}}
# The solos keep their levels, so the fixed filter learns that a background lies under the voice.
data: {init_args: {level_db: null}}
