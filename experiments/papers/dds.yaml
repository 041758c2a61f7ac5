# Marták et al. (2022).
.tiny: &tiny
  model.network: {window: 128, flows: 1, layers: 2, width: 8}
  data.crop_length: 128
  data.sample_rate: 4000
  data.lowest_note: C5
  data.highest_note: G5
  data.num_workers: 0
.tiny-fit: &tiny-fit
  <<: *tiny
  data.batch_size: 2
  data.steps_per_epoch: 2
  data.validation_items: 2
  trainer.max_epochs: 1
  trainer.log_every_n_steps: 1
.tiny-test: &tiny-test {<<: *tiny, model.search.steps: 2}

.dictionaries: &dictionaries
  fit: dds/${size}${kind}
  set: {data.root: "${maps}"}
  tiny: *tiny-fit
.compared: &compared
  data.root: ${maps}
  ckpt_path: runs/dds-${size}
  model.comparison.models: ["runs/dds-${size}-realnvp"]

table-2:
  tiny_needs: ["dds:toy-maps"]
  tiny_values: &tiny-values {maps: data/toy-maps}
  stages:
    - {<<: *dictionaries, each: {size: [paper], kind: ["", -realnvp]}}
    - {test: "dds/${size}", title: Table II, each: {size: [paper]}, set: *compared, tiny: *tiny-test}

trends:
  tiny_needs: ["dds:toy-maps"]
  tiny_values: *tiny-values
  stages:
    - {<<: *dictionaries, each: {size: [paper, large], kind: ["", -realnvp]}}
    - test: dds/${size}
      title: Section V-B, dds/${size}
      each: {size: [paper, large]}
      set:
        <<: *compared
        data.polyphonies: [2, 3, 4, 5, 6, 7]
        data.dynamics: [I32-96, I60-68]
        model.comparison.components: [4, 16, 64]
      tiny: {<<: *tiny-test, data.polyphonies: [2, 7], model.comparison.components: [1, 2]}
