"""`woatune run`, as a whole command."""

import sys

RUN = (sys.executable, "-m", "woatune.integrations.cli", "run")
