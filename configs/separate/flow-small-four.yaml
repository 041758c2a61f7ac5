# All four ToyData sources, after flow/small for each.
extends: separate/flow-small
model:
  init_args:
    models: [runs/flow-small-sine, runs/flow-small-saw, runs/flow-small-square, runs/flow-small-triangle]
    solver:
      init_args:
        steps: 200
        chains: 5
        sum_noise: true
data:
  init_args: {test_items: 16, test_length: 1024}
