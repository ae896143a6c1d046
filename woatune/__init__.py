"""Hyperparameter tuning with the Whale Optimization Algorithm."""

import pkgutil

# In a checkout, woatune.integrations lives outside this folder.
__path__ = pkgutil.extend_path(__path__, __name__)
__version__ = "0.1.0"
