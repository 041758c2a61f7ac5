# After predictor/medium on MIR-1K, with the solver settings that suit its validation clips.
extends: separate/predictor-medium
model:
  init_args:
    models: [runs/predictor-medium-vocals, runs/predictor-medium-accompaniment]
    solver:
      class_path: priorsep.solvers.Langevin
      init_args:
        steps: 16
        rate: 0.95
        min_noise_level: 0.0584
        temperature: 0
        shift: true
        sum_noise: true
        boost_db: 12
        mask_seconds: 0.064
