# Zhu et al. (2022), table I, MUSDB18 (--data.root): read museval SDR, the median over one-minute
# segments. This is InstGlow-MLE; --model.solver.gamma 0.001 is InstGlow-MAP.
# As in the authors' program, the priors are those of the last epoch, and references with an energy
# of 20 or less (about −48 dBFS) are left out.
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models:
      - runs/instglow-paper-musdb-vocals/checkpoints/last.ckpt
      - runs/instglow-paper-musdb-bass/checkpoints/last.ckpt
      - runs/instglow-paper-musdb-drums/checkpoints/last.ckpt
      - runs/instglow-paper-musdb-other/checkpoints/last.ckpt
    solver:
      class_path: priorsep.solvers.LatentSearch
      init_args: {steps: 150, lr: 0.01, gamma: 0, output: phase, chunk_seconds: 60, gain: 1}
    scoring: {museval_window: 60, accompaniment: true, silent_energy: 20}
data:
  class_path: datamodules.MusdbData
  init_args: {sample_rate: 22050, test_length: 1323000}
