site_name: wombling_pymc
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              warn_unknown_params: false
              warn_missing_types: false
            show_root_heading: true
            show_source: false
            heading_level: 3
nav:
  - index.md
  - tutorial.md
  - Using it:
      - data.md
      - choosing.md
      - fitting.md
      - boundaries.md
      - figures.md
      - time.md
      - comparing.md
      - fits.md
      - cli.md
      - migrating.md
  - Models:
      - models/areal.md
      - models/plateau.md
      - models/edge-domain.md
      - models/multivariate.md
      - models/site-edge.md
      - models/dissimilarity.md
      - models/bic.md
      - models/point-processes.md
      - models/gaussian-process.md
      - own-models.md
  - Evidence:
      - validation.md
      - studies.md
      - performance.md
  - Reference:
      - glossary.md
      - architecture.md
      - api.md
