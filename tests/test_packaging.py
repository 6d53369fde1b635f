import tomllib
from pathlib import Path

from packaging.requirements import Requirement


def test_pip_keeps_a_brainflow_that_was_built_from_source():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    (needed,) = [one for one in map(Requirement, project["dependencies"]) if one.name == "brainflow"]
    assert list(needed.specifier.filter(["0.0.1", "4.9.3", "5.24.0"])) == ["0.0.1", "5.24.0"]
