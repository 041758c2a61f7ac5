# Mariani et al. (2024): ISDM's sampler and ours, under the same priors.
.tiny-data: &tiny-data {data: datamodules.FolderData, data.num_workers: 0}
.test: &test
  test: separate/diffusion-slakh
  set: {data.root: "${slakh}"}
  tiny: &tiny-test {<<: *tiny-data, data.test_items: 1, data.test_length: 4096, model.solver.steps: 2, model.scoring.nmf_seconds: 1}

slakh:
  tiny_needs: ["data:toy-stems"]
  tiny_values: {slakh: data/toy-stems}
  stages:
    - fit: diffusion/slakh
      each: {source: [bass, drums, guitar, piano]}
      set:
        data.source: ${source}
        data.root: ${slakh}
        separation.partners: [runs/diffusion-slakh-bass, runs/diffusion-slakh-drums, runs/diffusion-slakh-guitar, runs/diffusion-slakh-piano]
      tiny:
        <<: *tiny-data
        model.network: {stacks: 1, layers: 1, width: 4}
        trainer.max_steps: 2
        trainer.accumulate_grad_batches: 1
        trainer.log_every_n_steps: 1
        data.crop_length: 4096
        data.validation_items: 2
    - {<<: *test, title: ISDM}
    - {<<: *test, title: ADMM, set: {data.root: "${slakh}", model.solver: null}}
    - {compare: true}
