"""Print pip's constraints that hold all that builds, runs and tests volcseis at its lower bound."""

import re
import tomllib
from pathlib import Path

settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
project = settings["project"]
tools = [one for one in settings["dependency-groups"]["test"] if ">=" in one]
extras = project["optional-dependencies"].values()
for group in (settings["build-system"]["requires"], project["dependencies"], *extras, tools):
    for requirement in group:
        if not (parts := re.fullmatch(r"([\w.-]+)>=([\w.]+)(,<[\w.]+)?", requirement)):
            raise SystemExit(f"pyproject.toml must give {requirement} as NAME>=VERSION")
        print(f"{parts[1]}=={parts[2]}")
