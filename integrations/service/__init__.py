"""Ask and tell over HTTP: a thin layer on an Optuna storage and `WhaleSampler`."""

from .app import create_app

__all__ = ["create_app"]
