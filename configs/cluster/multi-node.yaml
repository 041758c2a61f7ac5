# Add after a recipe: two nodes of four GPUs. These must match the job's nodes and tasks a node.
trainer: {accelerator: gpu, devices: 4, num_nodes: 2, strategy: ddp, precision: bf16-mixed}
