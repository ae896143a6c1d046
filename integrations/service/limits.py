"""The limits of a request, which the server checks and a worker keeps to."""

MAX_BODY_BYTES = 1024**2
MAX_PARAMETERS, MAX_CHOICES, MAX_OBJECTIVES, MAX_SOURCES = 200, 1000, 8, 50
MAX_TRIALS, MAX_ASKED = 1_000_000, 1000
MAX_CONSTRAINTS, MAX_DETAILS = 100, 200
MAX_NAME, MAX_TEXT, MAX_REASON = 200, 1000, 2000
"""In characters."""
MAX_WHOLE = 2**53  # Optuna stores every number as a double
MAX_STEP = 2**31 - 1  # and steps and trials' numbers in 32 bits
