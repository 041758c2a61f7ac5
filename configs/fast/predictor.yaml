# Add after a predictor/paper-* recipe: first weights that pass the signal on, and a higher rate.
model:
  init_args:
    initialisation: kaiming
    optimization: {lr: 2.0e-4, schedule: cosine, warmup_steps: 10, final_lr: 1.0e-6, beta2: 0.95}
trainer: {gradient_clip_val: 1.0}
