"""From a table to a tuned model in a folder, and from that folder to predictions.

The command is this package's public face.
"""
