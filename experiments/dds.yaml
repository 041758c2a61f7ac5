.compared: &compared
  ckpt_path: runs/dds-small
  model.comparison.models: [runs/dds-small-realnvp]
  data.root: data/pianos

.dictionaries: &dictionaries
  fit: dds/${size}
  each: {size: [small, small-realnvp]}
  set: {data.root: data/pianos, data.test_piano: MuseGrand}

chords:
  needs: ["data:pianos"]
  stages:
    - *dictionaries
    - {test: dds/small, title: Chords, set: {<<: *compared, data.test_piano: MuseGrand}}

disklavier:
  needs: ["data:pianos"]
  stages:
    - *dictionaries
    - test: dds/small
      title: Disklavier
      set:
        <<: *compared
        data.test_root: ${samples}/maps
        data.test_subset: MUS
        data.test_length: 160000
        model.comparison.methods: [NMF, DDS-2, DDS-3]
