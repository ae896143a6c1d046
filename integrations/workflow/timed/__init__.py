"""`woatune tune --time-budget`: the best model that a number of seconds allows."""
