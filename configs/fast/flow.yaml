# Add after a flow/paper* recipe: shallow first weights, and a higher rate that falls to the end.
model:
  init_args:
    initialisation: shallow
    optimization: {lr: 1.0e-3, schedule: cosine, warmup_steps: 15, final_lr: 2.0e-5, beta2: 0.95}
trainer: {gradient_clip_val: 1.0, gradient_clip_algorithm: norm}
