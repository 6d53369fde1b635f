# These run the tools in .venv, which `make quick` installs, so they agree with CI.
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
      - id: deno-fmt
        name: deno fmt
        entry: .venv/bin/deno fmt
        language: system
        files: /console/page/
        pass_filenames: false
