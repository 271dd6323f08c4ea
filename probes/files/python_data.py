"""Reads data written as Python without running it.

Understands literals, earlier names, arithmetic, indexing, comprehensions and a few constructors.
Nothing that a file names is imported or called, and the work is bounded.
"""

from __future__ import annotations

import ast
import operator
import warnings
from collections import ChainMap
from collections.abc import Callable, Iterator
from typing import Any

MAX_CHARACTERS = 2_000_000
MAX_STEPS = 2_000_000
MAX_NUMBER = 1e12


class _Array(list[Any]):
    """A NumPy array, whose arithmetic is not that of a list."""


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_CONSTRUCTORS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(["range", "xrange"], range),
    **dict.fromkeys(["list", "tuple"], list),
    "array": _Array,
    "arange": lambda *limits: _Array(range(*limits)[: MAX_STEPS + 1]),
    **dict.fromkeys(["int", "int32", "int64"], int),
    **dict.fromkeys(["float", "float32", "float64"], float),
    "dict": dict,
    "zip": lambda *columns: [list(row) for row in zip(*columns, strict=False)],
    "enumerate": lambda items, start=0: [list(pair) for pair in enumerate(items, start)],
    "len": len,
}
_Names = ChainMap[str, Any]


class _NotData(Exception):
    def __init__(self, node: ast.expr | ast.stmt, reason: str) -> None:
        super().__init__(f"Line {node.lineno} {reason}")


def read_assignment(text: str, name: str) -> Any:
    """The value that `text` gives to `name`, in any letter case. Raises ValueError."""
    if len(text) > MAX_CHARACTERS:
        raise ValueError(f"The file is longer than the limit of {MAX_CHARACTERS} characters.")
    names: _Names = ChainMap()
    reader = _Reader()
    try:
        with warnings.catch_warnings(action="ignore"):
            statements = ast.parse(text.lstrip(" \t")).body
        for statement in statements:
            reader.assign(statement, names)
        found = [value for key, value in names.items() if key.lower() == name]
        if not found:
            raise ValueError(f"The file does not set {name}.")
        return _known(found[-1])
    except SyntaxError as error:
        raise ValueError(f"Line {error.lineno} cannot be read: {error.msg}.") from error
    except (RecursionError, MemoryError) as error:
        raise ValueError("The file is nested too deeply.") from error
    except _NotData as error:
        raise ValueError(
            f"{error}. Probe files are never executed: write the values out as plain numbers."
        ) from error


def _known(value: Any) -> Any:
    if isinstance(value, _NotData):
        raise value
    return value


class _Reader:
    def __init__(self) -> None:
        self.steps = 0

    def assign(self, statement: ast.stmt, names: _Names) -> None:
        match statement:
            case ast.Import() | ast.ImportFrom() | ast.Expr(ast.Constant()):
                pass
            case ast.Assign([ast.Name(name)], expression):
                try:
                    names[name] = self.value(expression, names)
                except _NotData as error:
                    names[name] = error  # It matters only if the probe depends on it.
            case _:
                raise _NotData(statement, "is code, not a plain assignment")

    def value(self, node: ast.expr, names: _Names) -> Any:
        try:
            value = self._evaluate(node, names)
            self._spend(value)
        except (TypeError, ValueError, LookupError, ArithmeticError) as error:
            raise _NotData(node, f"cannot be worked out ({error})") from error
        return value

    def _spend(self, value: Any) -> None:
        """Counts items as well as expressions, so that no short line can build a huge value."""
        self.steps += 1 + (len(value) if isinstance(value, dict | list | range | str) else 0)
        if self.steps > MAX_STEPS:
            raise OverflowError(f"the file takes more than {MAX_STEPS} steps to read")
        if isinstance(value, int) and abs(value) > MAX_NUMBER:
            raise OverflowError("a number is too large")

    def _evaluate(self, node: ast.expr, names: _Names) -> Any:
        match node:
            case ast.Constant(constant) if not isinstance(constant, bytes | complex):
                return constant
            case ast.Name(name) if name in names:
                return _known(names[name])
            case ast.List(items) | ast.Tuple(items):
                return [self.value(item, names) for item in items]
            case ast.Dict(keys, values) if all(keys):
                pairs = zip(filter(None, keys), values, strict=True)
                return {self.value(key, names): self.value(item, names) for key, item in pairs}
            case ast.Subscript(container, index):
                return self.value(container, names)[self.value(index, names)]
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](self.value(operand, names))
            case ast.BinOp(left, operation, right) if type(operation) in _OPERATORS:
                return _calculate(operation, self.value(left, names), self.value(right, names))
            case ast.ListComp(item, loops) | ast.GeneratorExp(item, loops):
                return [self.value(item, scope) for scope in self._scopes(loops, names)]
            case ast.DictComp(key, item, loops):
                scopes = self._scopes(loops, names)
                return {self.value(key, scope): self.value(item, scope) for scope in scopes}
            case ast.Call(ast.Name(name) | ast.Attribute(ast.Name("np" | "numpy"), name)) if (
                name in _CONSTRUCTORS
            ):
                return self._construct(name, node, names)
        raise _NotData(node, f"has `{ast.unparse(node)[:60]}`, which is not plain data")

    def _construct(self, name: str, call: ast.Call, names: _Names) -> Any:
        arguments = [self.value(argument, names) for argument in call.args]
        keywords = {str(word.arg): self.value(word.value, names) for word in call.keywords}
        return _CONSTRUCTORS[name](*arguments, **keywords)

    def _scopes(self, loops: list[ast.comprehension], names: _Names) -> Iterator[_Names]:
        """The names in force at each turn of a comprehension."""
        if not loops:
            yield names
            return
        loop = loops[0]
        unpacks = isinstance(loop.target, ast.Tuple)
        targets = loop.target.elts if isinstance(loop.target, ast.Tuple) else [loop.target]
        variables = [target.id for target in targets if isinstance(target, ast.Name)]
        if loop.ifs or len(variables) < len(targets):
            raise _NotData(loop.target, "has a loop that is not plain data")
        for item in self.value(loop.iter, names):
            scope = dict(zip(variables, item if unpacks else [item], strict=True))
            yield from self._scopes(loops[1:], names.new_child(scope))


def _calculate(operation: ast.operator, left: Any, right: Any) -> Any:
    if isinstance(left, int | float) and isinstance(right, int | float):
        return _OPERATORS[type(operation)](left, right)
    # Files written for Python 2 join ranges as lists.
    if isinstance(operation, ast.Add) and {type(left), type(right)} <= {list, range}:
        return [*left, *right]
    raise TypeError("arithmetic is understood on single numbers only")
