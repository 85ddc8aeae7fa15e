site_name: pymc_aft
docs_dir: docs
site_dir: site
exclude_docs: |
  *.py
  __pycache__/
theme:
  name: readthedocs
  highlightjs: false  # It loads from the network; Pygments colours the code at build time.
extra_css: [manual.css]
hooks: [docs/mathml.py]
strict: true
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.highlight:
      noclasses: true
      pygments_lang_class: true
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: ["."]
          options:
            heading_level: 3
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            merge_init_into_class: true
            docstring_options:
              warn_unknown_params: false
              warn_missing_types: false
nav:
  - Start:
      - Getting started: index.md
      - Tutorial: tutorial.md
      - Choosing a model: models.md
      - Coming from other packages: migrating.md
  - Gallery:
      - Visits and clusters: gallery/visits.md
      - Crossing curves: gallery/crossing.md
      - A cure: gallery/cure.md
      - A changing effect: gallery/changing-effect.md
      - Competing risks: gallery/competing-risks.md
      - Dementia and death: gallery/dementia.md
      - Tests that can be wrong: gallery/wrong-tests.md
      - An incubation time: gallery/incubation.md
      - Hidden long delays: gallery/truncation.md
      - A lifetime gain: gallery/appraisal.md
      - Net survival: gallery/net-survival.md
      - A prognostic model: gallery/prognosis.md
  - Guide:
      - Formulas and censoring: formulas.md
      - Smooths, missing values and maps: terms.md
      - Death, causes and wrong tests: events.md
      - Beyond the follow-up: lifetime.md
      - Priors: priors.md
      - Prediction: prediction.md
      - Tables and figures for a paper: reporting.md
      - Comparison and checks: comparison.md
      - Saving a fit: saving.md
      - Simulation and studies: studies.md
      - Inside your own PyMC model: pymc.md
      - Architecture: extending.md
      - Limits: limits.md
  - Methods and evidence:
      - Mathematics: mathematics.md
      - The sampler: sampler.md
      - The papers' examples: examples.md
      - Validation: validation.md
      - Performance: performance.md
  - Reference:
      - API: api.md
      - Glossary: glossary.md
      - Bibliography: bibliography.md
