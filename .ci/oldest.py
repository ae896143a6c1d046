"""Print the lower bounds in pyproject.toml as pip constraints."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = [
    each
    for name, group in project["optional-dependencies"].items()
    if name != "dev"
    for each in group
]
for requirement in project["dependencies"] + extras:
    print(re.sub(r"(\[.*\])?>=", "==", requirement))
