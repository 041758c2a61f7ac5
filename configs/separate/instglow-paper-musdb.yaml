# Zhu et al. (2022), table I, MUSDB18 (--data.root): read museval SDR, the median over one-minute
# segments. This is InstGlow-MLE; --model.solver.gamma 0.001 is InstGlow-MAP.
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: [runs/instglow-paper-musdb-vocals, runs/instglow-paper-musdb-bass, runs/instglow-paper-musdb-drums, runs/instglow-paper-musdb-other]
    solver:
      class_path: priorsep.solvers.LatentSearch
      init_args: {steps: 150, lr: 0.01, gamma: 0, output: phase, chunk_seconds: 60, gain: 1}
    scoring: {museval_window: 60, accompaniment: true}
data:
  class_path: datamodules.MusdbData
  init_args: {sample_rate: 22050, test_length: 1323000}
