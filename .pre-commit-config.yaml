# The hooks use the tools in .venv, so they give the same verdicts as `make lint`.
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
        entry: .venv/bin/mypy
        language: system
        types: [python]
        pass_filenames: false
      - id: compiled-p4
        name: the compiled P4 program is up to date
        entry: .venv/bin/pytest -q tests/dataplane/test_compiled.py -k not_stale
        language: system
        files: \.p4$
        pass_filenames: false
