"""Print what volcseis needs to be built and run, each at its lower bound, as pip's requirements."""

import re
import tomllib
from pathlib import Path

settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
project = settings["project"]
extras = project["optional-dependencies"].values()
for group in (settings["build-system"]["requires"], project["dependencies"], *extras):
    for requirement in group:
        if not (parts := re.fullmatch(r"([\w.-]+)>=([\w.]+)(,<[\w.]+)?", requirement)):
            raise SystemExit(f"pyproject.toml must give {requirement} as NAME>=VERSION")
        print(f"{parts[1]}=={parts[2]}")
