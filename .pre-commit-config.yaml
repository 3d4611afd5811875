# The hook is `make lint`, so a commit meets the same tools and settings as CI.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, mypy and import-linter
        entry: make lint
        language: system
        types_or: [python, pyi, jupyter, toml]
        pass_filenames: false
