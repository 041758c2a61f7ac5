# The bundled speech-background model. Pass --data.test_root, and --data.root for NMF.
extends: separate/speech-piano
model: {init_args: {models: [speech-background]}}
