# These use the tools of the environment that `scripts/test` makes, so that they agree with CI.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: scripts/tool ruff check --fix
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: scripts/tool ruff format
        language: system
        types: [python]
      - id: mypy
        name: mypy
        entry: scripts/tool mypy
        language: system
        files: ^pymc_armapp/
        pass_filenames: false
