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

# The bundled model. --value halls=PATH is a folder of room impulse responses.
piano-notes:
  stages:
    - script: data/render_keys.py
      args: [data/keys, --salamander, "${samples}/salamander", --halls, "${halls}", --voices, "${samples}/librispeech"]
    - {fit: dds/piano-notes, set: {data.root: data/keys}}
    - fit: dds/note-finder
      set: &finder {model.dictionary: runs/dds-piano-notes, data.root: data/keys/MUS}
    - fit: dds/note-finder
      beside: true
      set: {<<: *finder, data.nmf_notes: data/keys, trainer.default_root_dir: runs/dds-note-finder-nmf}
    - {command: export, args: [runs/dds-note-finder/checkpoints/last.ckpt, -o, runs/piano-notes.safetensors, --half, --overwrite]}
    - {command: export, args: [runs/dds-note-finder-nmf/checkpoints/last.ckpt, -o, runs/piano-notes-nmf.safetensors, --half, --overwrite]}
    - script: score_transcription.py
      args: ["${samples}/maps", --match, ENSTDk, --changes, --model, runs/piano-notes.safetensors,
             --nmf, data/keys, runs/piano-notes-nmf.safetensors,
             --noise, "${samples}/speech-background-dev/*-room/background.*"]

# What papers/dds needs with --tiny.
toy-maps:
  stages:
    - {script: data/render_toy_maps.py, args: [data/toy-maps]}
