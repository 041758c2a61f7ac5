# A W&B sweep over a prior's learning rate and width, with three seeds each. Copy it, and change
# the recipe and the parameters: any flag of fit can be one.
#   wandb sweep --project priorsep configs/sweeps/train.yaml
#   wandb agent ENTITY/priorsep/SWEEP_ID
# Each trial trains in runs/train-sweep/<run id>/. One that is pre-empted is saved, and W&B hands
# it to an agent again, which continues it. Under SLURM, start the agent with --forward-signals.
program: priorsep
method: grid
metric: {name: val/loss, goal: minimize}
parameters:
  model.optimization.lr: {values: [3.0e-3, 1.0e-2]}
  model.network.width: {values: [16, 32]}
  seed_everything: {values: [0, 1, 2]}
command:
  - ${env}
  - ${program}
  - fit
  - --config=flow/small
  - --config=cluster/requeue
  - --trainer.default_root_dir=runs/train-sweep
  - ${args}
