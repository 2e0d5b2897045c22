"""Print each dependency's lower bound as a pin, for `make test-floors`."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for group in (project["dependencies"], *project["optional-dependencies"].values()):
    for requirement in group:
        if floor := re.match(r"([\w-]+)(\[.*\])?>=([\d.]+)", requirement):
            print(f"{floor[1]}=={floor[3]}")
