# Zhu et al. (2022), table I, the Slakh2100 submix (--data.root): guitar and piano priors from
# Slakh join MUSDB18's bass and drums. Read museval SDR, the median over one-minute segments.
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: [runs/instglow-paper-musdb-bass, runs/instglow-paper-musdb-drums, runs/instglow-paper-slakh-guitar, runs/instglow-paper-slakh-piano]
    solver:
      class_path: priorsep.solvers.LatentSearch
      init_args: {steps: 150, lr: 0.01, gamma: 0, output: phase, chunk_seconds: 60}
    scoring: {museval_window: 60}
data:
  class_path: datamodules.SlakhData
  init_args: {sample_rate: 22050, test_length: 1323000}
