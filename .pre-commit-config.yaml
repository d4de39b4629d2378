# Install with `.venv/bin/pre-commit install`. The tools come from .venv, so they are the versions that CI uses.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format
        language: system
        types: [python]
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy --cache-dir .mypy_cache/linux
        language: system
        files: ^(packchain|helper|admin)/
        pass_filenames: false
