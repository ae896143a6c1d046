"""woatune as a scikit-learn search."""

from .search import WhaleSearchCV

__all__ = ["WhaleSearchCV"]
