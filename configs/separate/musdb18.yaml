# MUSDB18's test split as SiSEC 2018 scored it: whole stereo tracks at 44.1 kHz, and museval in
# windows of one second. Pass --data.root, and --model.models for other models than band.
# museval takes as long for each baseline as for the models; --model.scoring.baselines '[]' skips
# them. --model.scoring.accompaniment true adds the vocals against the sum of the rest.
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: [band]
    scoring: {museval_window: 1}
data:
  class_path: datamodules.MusdbData
  init_args: {sample_rate: 44100, channels: 2}
