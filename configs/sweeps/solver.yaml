# A W&B sweep over the Langevin solver's settings, scored on the validation split so that the test
# split stays unseen. It needs flow/small for saw and for square; copy it for your own models.
#   wandb sweep --project priorsep configs/sweeps/solver.yaml
#   wandb agent ENTITY/priorsep/SWEEP_ID
# Each trial's scores are in runs/solver-sweep/<run id>/validation/. A setting that neither the
# sweep nor the recipe gives is the one that the models ask for.
program: priorsep
method: grid
metric: {name: validation/si_sdri, goal: maximize}
parameters:
  model.solver.rate: {values: [0.3, 0.8, 0.95]}
  model.solver.temperature: {values: [0.0, 1.0]}
  model.solver.mask_seconds: {values: [null, 0.064]}
command:
  - ${env}
  - ${program}
  - test
  - --config=separate/flow-small
  - --data.test_split=validation
  - --model.scoring.baselines=[mixture]
  - --trainer.default_root_dir=runs/solver-sweep
  - ${args}
