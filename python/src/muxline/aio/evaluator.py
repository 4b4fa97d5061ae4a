"""Runs commands as Python, as omegalib does."""

import ast
import traceback
from collections.abc import Callable
from typing import Any

from .control import Command


def create_evaluator(context: dict[str, Any] | None = None) -> Callable[[Command], Any]:
    """A callback for `on_command`. It runs each command with `context` as its globals, and replies
    with the value of its last expression, or with the error and the meta `{"failed": True}`.

    This is no sandbox: whoever may send a command has full control of this process.
    """
    names = {} if context is None else context

    def evaluate(command: Command) -> Any:
        try:
            tree = ast.parse(command.text().strip(), "<command>")
            last = tree.body[-1] if tree.body else None
            if isinstance(last, ast.Expr):
                tree.body.pop()
            exec(compile(tree, "<command>", "exec"), names)
            value = None
            if isinstance(last, ast.Expr):
                value = eval(compile(ast.Expression(last.value), "<command>", "eval"), names)
            text, failed = repr(value), False
        except (Exception, SystemExit) as error:
            text, failed = traceback.format_exception_only(error)[-1].strip(), True
        return command.reply(text.encode(errors="replace").decode(), meta={"failed": failed})

    return evaluate
