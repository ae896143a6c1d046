"""Free text as TF-IDF weights."""

from __future__ import annotations

from typing import Any

import pandas as pd
from sklearn.feature_extraction.text import TfidfVectorizer

_MAX_TERMS, _MAX_DENSE_TERMS = 5_000, 500
_UNSPACED = "[\u0e00-\u0e7f\u3040-\u30ff\u4e00-\u9fff]"  # Thai, Japanese and Chinese


def text_columns(X: pd.DataFrame) -> list[str]:
    """In a model's input, labels are objects and only free text has a string type."""
    return [name for name, dtype in X.dtypes.items() if isinstance(dtype, pd.StringDtype)]


def text_encoders(X: pd.DataFrame, *, sparse: bool) -> list[tuple[str, Any, str]]:
    """Steps of a `ColumnTransformer`. A model that needs dense input gets fewer terms."""
    n_terms = _MAX_TERMS if sparse else _MAX_DENSE_TERMS
    return [
        (f"text{i}", TfidfVectorizer(max_features=n_terms, sublinear_tf=True, **_terms(X[n])), n)
        for i, n in enumerate(text_columns(X))
    ]


def _terms(texts: pd.Series) -> dict[str, Any]:
    sample = texts[texts.ne("")].head(500)
    if sample.empty:  # a fold without any text still needs a vocabulary
        return {"vocabulary": [""]}
    if sample.str.contains(_UNSPACED).mean() > 0.3:
        return {"analyzer": "char", "ngram_range": (1, 2)}
    # Python's \w would cut words of Indian scripts at every vowel sign, and drop emoji.
    return {
        "token_pattern": r"[^\s!-/:-@\[-`{-~\u2010-\u2027]+|[!-/:-@\[-`{-~]",
        "ngram_range": (1, 2),
    }
