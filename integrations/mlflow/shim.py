"""Stands as `woatune` in a logged model's code folder, and hands over to the real one.

MLflow puts that folder at the front of `sys.path` for good, where a copy of woatune would shadow
the installed one. So the copy lies in a zip file, and is used only where there is no other.
"""

import importlib
import importlib.util
import pathlib
import sys

if __name__ == "woatune":
    folder = pathlib.Path(__file__).resolve().parent
    sys.path[:] = [each for each in sys.path if pathlib.Path(each).resolve() != folder]
    del sys.modules["woatune"]
    if importlib.util.find_spec("woatune") is None:
        sys.path.append(str(folder / "woatune.zip"))
    importlib.import_module("woatune")  # an import gives what it leaves in sys.modules
