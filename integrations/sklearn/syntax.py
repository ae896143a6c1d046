"""What a function's code says, in terms that are the same in every version of Python."""

from __future__ import annotations

import ast
import linecache
from types import CodeType
from typing import Any


def names_in(code: CodeType) -> set[str]:
    """With those of inner code, since some versions compile a comprehension apart."""
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*map(names_in, inner))


def syntax_of(code: CodeType) -> list[Any]:
    """The trees of the functions that begin on its first line; none if there is no source."""
    try:
        tree = ast.parse("".join(linecache.getlines(code.co_filename)))
    except (SyntaxError, ValueError):  # such as a notebook's cell with a magic command
        return []
    return [
        _outline(node)
        for node in ast.walk(tree)
        if isinstance(node, ast.Lambda | ast.FunctionDef)
        and getattr(node, "name", "<lambda>") == code.co_name
        and [*getattr(node, "decorator_list", ()), node][0].lineno == code.co_firstlineno
    ]


def _outline(node: Any) -> Any:
    """Without empty fields, which is how a later version's new ones appear in the same code."""
    if isinstance(node, list):
        return [_outline(each) for each in node]
    if not isinstance(node, ast.AST):
        return node
    fields = [(name, _outline(each)) for name, each in ast.iter_fields(node)]
    return [type(node).__name__, *(pair for pair in fields if pair[1] not in (None, []))]
