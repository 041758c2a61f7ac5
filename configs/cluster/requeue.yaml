# Add after a recipe: start or continue the run in the folder, save often, and requeue on SIGUSR1.
ckpt_path: last
checkpoint: {every_minutes: 10, requeue: true}
trainer: {enable_progress_bar: false}
