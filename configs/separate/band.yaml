# The bundled band model. Pass --data.test_root, and --data.root for NMF.
extends: separate/speech-piano
model: {init_args: {models: [band]}}
data: {init_args: {sample_rate: 44100}}
