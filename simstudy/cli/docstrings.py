"""The strings that stand under fields and constants. Python does not keep them, so the source is read."""

import ast
import inspect
import itertools
import textwrap
from functools import cache
from typing import Any


def attribute_docstrings(owner: Any) -> dict[str, str]:
    """The string under each assignment of a module, or of a class and its bases."""
    owners = reversed(owner.__mro__) if inspect.isclass(owner) else [owner]
    return {name: text for each in owners for name, text in _own_docstrings(each).items()}


@cache
def _own_docstrings(owner: Any) -> dict[str, str]:
    try:
        tree: Any = ast.parse(textwrap.dedent(inspect.getsource(owner)))
    except (OSError, TypeError, SyntaxError):
        return {}
    notes, body = {}, tree.body if inspect.ismodule(owner) else getattr(tree.body[0], "body", [])
    for statement, below in itertools.pairwise(body):
        match statement, below:
            case (
                ast.AnnAssign(target=ast.Name(name)) | ast.Assign(targets=[ast.Name(name)]),
                ast.Expr(ast.Constant(str(text))),
            ):
                notes[name] = inspect.cleandoc(text)
    return notes
