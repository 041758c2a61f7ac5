# Add after an instglow/paper-* recipe: a higher rate, which falls to the end of the run.
model:
  init_args:
    optimization: {lr: 1.0e-3, schedule: cosine, warmup_steps: 15, final_lr: 5.0e-5, beta2: 0.95, steps: null, stairs: 5, stair_factor: 0.6} # The last three are the defaults.
