site_name: priorsep
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
use_directory_urls: false
hooks: [scripts/manual/hooks.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 2
            show_root_heading: true
            show_source: false
            merge_init_into_class: true
            docstring_options: {warnings: false}
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
  - toc: {permalink: true}
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
not_in_nav: models/*.md
nav:
  - Overview: index.md
  - Tutorials:
      - tutorials/stems.md
      - tutorials/training.md
  - Guides:
      - guides/restoring.md
      - guides/idea-to-table.md
      - guides/own-solver.md
      - guides/fine-tuning.md
      - guides/own-source.md
      - guides/transcription.md
      - guides/data.md
      - guides/evaluation.md
      - guides/comparing.md
      - guides/sweeps.md
      - guides/cluster.md
      - guides/experiments.md
      - guides/python.md
      - guides/extending.md
      - guides/retraining.md
  - Methods:
      - methods/index.md
      - methods/flow.md
      - methods/predictor.md
      - methods/langevin.md
      - methods/diffusion.md
      - methods/posterior.md
      - methods/instglow.md
      - methods/lqvae.md
      - methods/dds.md
      - methods/contrastive.md
  - Reference:
      - reference/commands.md
      - reference/audio-files.md
      - reference/models.md
      - results.md
      - performance.md
      - learning-curves.md
      - reference/api.md
      - reference/glossary.md
      - architecture.md
      - contributing.md
      - changelog.md
