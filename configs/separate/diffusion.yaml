# The bundled diffusion priors on a folder of speech and piano (--data.root).
extends: separate/diffusion-medium
model:
  init_args:
    models: [speech-diffusion, piano-diffusion]
