"""Print each dependency pinned to its lower bound, as constraints for pip."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["formats"], *extras["cluster"]):
    print(re.sub(r"([\w-]+)(?:\[\w+\])?>=([\d.]+).*", r"\1==\2", requirement))
