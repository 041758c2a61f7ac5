# Villasana et al. (2023), table I: ten 8 s mixtures of VCTK speech and SUPRA piano.
# Pass --data.roots.vctk PATH --data.roots.supra PATH. Its "mix" row is our mix consistency.
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: [runs/predictor-paper-vctk, runs/predictor-paper-supra]
    solver:
      class_path: priorsep.solvers.Langevin
      init_args:
        schedule: consistent
        steps: 1500
        eta: 90
        clip: null
        constraint: gaussian
        level_db: -23
    exact_sum: false
    scoring: {irm_seconds: 0.186} # The paper's hop of 1,024, with a window of four hops.
data:
  class_path: datamodules.MixedData
  init_args: {roots: {vctk: null, supra: null}, sample_rate: 22050, test_items: 10, test_length: 176400, loop: true, left_channel: true, both_microphones: true}
