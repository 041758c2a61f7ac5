# ISDM's Dirac sampler (Mariani et al., 2024) on four-second chunks of Slakh2100's test split
# (--data.root), after diffusion/slakh for each source. For our sampler, add --model.solver null.
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: [runs/diffusion-slakh-bass, runs/diffusion-slakh-drums, runs/diffusion-slakh-guitar, runs/diffusion-slakh-piano]
    solver:
      class_path: priorsep.solvers.Diffusion
      init_args: {method: isdm, steps: 150, churn: 40, corrections: 1}
data:
  class_path: datamodules.SlakhData
  init_args: {sample_rate: 22050, test_length: 88200}
