"""Ask and tell over HTTP: a thin layer on an Optuna storage and the engine."""

from .app import create_app

__all__ = ["create_app"]
