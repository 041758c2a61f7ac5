# After flow/medium for each source. Pass --data.test_root, and --data.root for NMF.
extends: separate/predictor-medium
model: {init_args: {models: [runs/flow-medium-speech, runs/flow-medium-piano]}}
