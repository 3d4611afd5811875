site_name: wombling_pymc
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false
validation:
  omitted_files: warn
  anchors: warn
hooks:
  - manual/hooks.py
extra_css:
  - code.css
  - site.css
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight
  - pymdownx.arithmatex:
      generic: true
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
  - tutorial.md
  - The course:
      - course.md
      - notebooks/01-from-poisson-regression-to-car.md
      - notebooks/02-first-boundary-map.md
      - notebooks/03-a-whole-analysis.md
      - notebooks/04-comparing-models.md
      - notebooks/05-cliffs.md
      - notebooks/06-time.md
      - notebooks/07-several-outcomes.md
      - notebooks/08-cutting-borders.md
      - notebooks/09-areas-or-borders.md
      - notebooks/10-bic-scan.md
      - notebooks/11-measurements-at-points.md
      - notebooks/12-point-processes.md
      - notebooks/13-your-own-model.md
      - notebooks/14-why-and-for-whom.md
  - Using it:
      - data.md
      - tables.md
      - expected-counts.md
      - covariates.md
      - choosing.md
      - fitting.md
      - large-maps.md
      - boundaries.md
      - figures.md
      - time.md
      - why.md
      - comparing.md
      - studies.md
      - fits.md
      - cli.md
      - migrating.md
  - Models:
      - models/areal.md
      - models/families.md
      - models/plateau.md
      - models/space-time.md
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
      - evidence/error-rates.md
      - evidence/hostile.md
      - evidence/methods.md
      - evidence/paper-simulations.md
      - evidence/plateau.md
      - evidence/time.md
      - evidence/why.md
      - evidence/bic.md
      - evidence/point-processes.md
      - evidence/gaussian-process.md
      - evidence/large-maps.md
      - performance.md
      - evidence/data.md
  - Reference:
      - glossary.md
      - references.md
      - architecture.md
      - api.md
