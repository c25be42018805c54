"""Print pip requirements for the oldest releases of the core's dependencies and the hosts."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
extras = project["optional-dependencies"]
requirements = [*project["dependencies"], *extras["nevergrad"], *extras["optuna"], *extras["pymoo"]]
print(*(requirement.replace(">=", "==") for requirement in requirements))
