# Villasana et al. (2023).
.tiny-fit: &tiny-fit
  data: datamodules.FolderData
  model.network: {width: 8, layers: 1}
  trainer.max_steps: 2
  trainer.log_every_n_steps: 1
  data.crop_length: 256
  data.batch_size: 2
  data.validation_items: 2
  data.num_workers: 0
.scored: &scored
  separation.partners: [runs/predictor-paper-vctk, runs/predictor-paper-supra]
  separation.solver: {steps: 300, eta: 18, clip: null, constraint: gaussian, level_db: -23}
  separation.data:
    class_path: datamodules.MixedData
    init_args: {roots: {vctk: "${vctk}", supra: "${supra}"}, sample_rate: 22050, loop: true, left_channel: true}

table-1:
  tiny_needs: ["data:toy-stems"]
  tiny_values: {vctk: data/toy-stems, supra: data/toy-stems}
  stages:
    - fit: predictor/paper-vctk
      set: {data.root: "${vctk}", <<: *scored}
      tiny: {<<: *tiny-fit, data.sources: [speech]}
    - fit: predictor/paper-supra
      beside: true
      set: {data.root: "${supra}", <<: *scored}
      tiny: {<<: *tiny-fit, data.sources: [piano]}
    - test: separate/predictor-paper
      title: DPSS
      set: {data: {init_args: {roots: {vctk: "${vctk}", supra: "${supra}"}}}, model.scoring.listening_test: true}
      tiny:
        data: datamodules.FolderData
        data.root: data/toy-stems
        data.test_items: 1
        data.test_length: 4096
        model.solver.steps: 3
        model.scoring.nmf_seconds: 1
