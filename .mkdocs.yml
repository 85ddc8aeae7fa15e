site_name: pymc_aft
docs_dir: docs
site_dir: site
theme: readthedocs
strict: true
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions: [tables]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: ["."]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            merge_init_into_class: true
            docstring_options:
              warn_unknown_params: false
              warn_missing_types: false
nav:
  - Getting started: index.md
  - Formulas and censoring: formulas.md
  - Choosing a model: models.md
  - Priors: priors.md
  - Prediction: prediction.md
  - Comparison and checks: comparison.md
  - Saving a fit: saving.md
  - Simulation and studies: studies.md
  - Inside your own PyMC model: pymc.md
  - From bayesSurv, survreg or brms: migrating.md
  - Examples: examples.md
  - The sampler: sampler.md
  - Adding a family: extending.md
  - Validation: validation.md
  - Performance: performance.md
  - Limits: limits.md
  - Glossary: glossary.md
  - API: api.md
