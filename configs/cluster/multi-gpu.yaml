# Add after a recipe: every GPU of one machine. data.batch_size is for each GPU, unless
# split_batch is true, as it is in the papers' recipes.
trainer: {accelerator: gpu, devices: -1, strategy: ddp, precision: bf16-mixed}
