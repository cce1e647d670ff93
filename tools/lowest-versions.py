"""Print each dependency that users get at its lowest declared version, as constraints for pip."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for group in (project["dependencies"], extras["genotypes"], extras["tables"], extras["dask"]):
    print(*(one.replace(">=", "==") for one in group), sep="\n")
