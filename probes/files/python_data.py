"""Reads data that are written as Python, such as .prb files, without running them.

`ast.literal_eval` is not enough: published probe files call `range`, assign to items and fill
their groups in loops. This module interprets such statements itself. Nothing that a file names is
imported or called, and the work is bounded. Tuples and ranges come out as lists.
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

Names = ChainMap[str, Any]


class CodeError(ValueError):
    """The file can only be read by running it."""


def read_assignment(text: str, name: str) -> Any:
    """Return the value that `text` gives to `name`, in any letter case. Raise ValueError."""
    if len(text) > MAX_CHARACTERS:
        raise ValueError(f"The file is longer than the limit of {MAX_CHARACTERS} characters.")
    reader = _StatementReader()
    try:
        with warnings.catch_warnings(action="ignore"):
            statements = ast.parse(text.lstrip(" \t")).body
        for statement in statements:
            reader.follow_outermost(statement)
        found = [value for key, value in reader.names.items() if key.lower() == name]
        if not found:
            raise ValueError(f"The file does not set {name}.")
        return _readable(found[-1])
    except SyntaxError as error:
        raise ValueError(f"Line {error.lineno} cannot be read: {error.msg}.") from error
    except (RecursionError, MemoryError) as error:
        raise ValueError("The file is nested too deeply.") from error
    except _NotDataError as error:
        raise CodeError(str(error)) from error


class _NotDataError(Exception):
    """A statement or an expression cannot be interpreted as plain data."""

    def __init__(self, node: ast.expr | ast.stmt, reason: str) -> None:
        super().__init__(f"Line {node.lineno} {reason}")


class _Array(list[Any]):
    """A NumPy array, whose arithmetic is not that of a list."""


def _single(value: Any) -> Any:
    """Return the value unless it is a list or dict: comparing nested ones could take for ever."""
    if isinstance(value, list | dict):
        raise TypeError("only single values can be compared")
    return value


def _range(*limits: int) -> list[int]:
    return list(range(*limits)[: MAX_STEPS + 1])


def _extreme(choose: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: choose(map(_single, values[0] if len(values) == 1 else values))


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Not: operator.not_,
}
_COMPARISONS: dict[type, Callable[[Any, Any], bool]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.In: lambda item, items: item in items,
    ast.NotIn: lambda item, items: item not in items,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(["range", "xrange"], _range),
    **dict.fromkeys(["list", "tuple"], list),
    "array": _Array,
    "arange": lambda *limits: _Array(_range(*limits)),
    **dict.fromkeys(["int", "int32", "int64"], int),
    **dict.fromkeys(["float", "float32", "float64"], float),
    "dict": dict,
    "zip": lambda *columns: [list(row) for row in zip(*columns, strict=False)],
    "enumerate": lambda items, start=0: [list(pair) for pair in enumerate(items, start)],
    "reversed": lambda items: list(reversed(items)),
    "sorted": lambda items, reverse=False: sorted(map(_single, items), reverse=reverse),
    "divmod": lambda left, right: list(divmod(left, right)),
    "min": _extreme(min),
    "max": _extreme(max),
    "abs": abs,
    "len": len,
}
_METHODS: dict[str, Callable[..., Any]] = {
    "append": list.append,
    "extend": list.extend,
    "insert": list.insert,
    "reverse": list.reverse,
    "remove": lambda items, item: list.remove(items, _single(item)),
    "index": lambda items, item: list.index(items, _single(item)),
    "tolist": list,
    "pop": lambda items, *where: items.pop(*where),
    "copy": lambda items: type(items)(items),
    "update": dict.update,
    "setdefault": dict.setdefault,
    "get": dict.get,
    "keys": lambda items: list(dict.keys(items)),
    "values": lambda items: list(dict.values(items)),
    "items": lambda items: [list(pair) for pair in dict.items(items)],
}
_CONSTANT_TIME = {"len", "append", "extend", "update", "setdefault", "get"}
"""The calls whose work does not grow with their first argument."""
_BAD_DATA = (TypeError, ValueError, LookupError, ArithmeticError, AttributeError, RuntimeError)


def _readable(value: Any) -> Any:
    """Return a name's value, or raise the error that was stored when it was assigned."""
    if isinstance(value, _NotDataError):
        raise value
    return value


class _ExpressionReader:
    def __init__(self) -> None:
        self._work_done = 0

    def value(self, node: ast.expr, names: Names) -> Any:
        self.count_work()
        value = self._evaluate(node, names)
        if isinstance(value, int) and abs(value) > MAX_NUMBER:
            raise OverflowError("a number is too large")
        return value

    def count_work(self, *handled: Any) -> None:
        """Count one step, and one for each item, so that no short line can build a huge value."""
        self._work_done += 1 + sum(
            len(each) for each in handled if isinstance(each, dict | list | str)
        )
        if self._work_done > MAX_STEPS:
            raise OverflowError(f"the file takes more than {MAX_STEPS} steps to read")

    def bind(self, target: ast.expr, value: Any, names: Names) -> None:
        self.count_work()
        match target:
            case ast.Name(name):
                names[name] = value
            case ast.Tuple(targets) | ast.List(targets):
                for each, item in zip(targets, value, strict=True):
                    self.bind(each, item, names)
            case ast.Subscript(container, index) if not isinstance(index, ast.Slice):
                self.value(container, names)[self.value(index, names)] = value
            case _:
                raise _not_data(target)

    def calculate(self, operation: ast.operator, left: Any, right: Any) -> Any:
        if type(operation) not in _OPERATORS:
            raise TypeError("only + - * / // and % are understood")
        if isinstance(left, int | float) and isinstance(right, int | float):
            return _OPERATORS[type(operation)](left, right)
        items, other = (left, right) if type(left) is list else (right, left)
        if type(items) is list and isinstance(operation, ast.Add) and type(other) is list:
            return self._counted(left + right)
        repeats = isinstance(operation, ast.Mult) and isinstance(other, int)
        if type(items) is list and repeats and len(items) * other <= MAX_STEPS:
            return self._counted(items * other)
        raise TypeError("arithmetic is understood on single numbers only, and short lists")

    def _counted(self, value: Any) -> Any:
        self.count_work(value)
        return value

    def _evaluate(self, node: ast.expr, names: Names) -> Any:
        match node:
            case ast.Constant(constant) if not isinstance(constant, bytes | complex):
                return self._counted(constant)
            case ast.Name(name) if name in names:
                return _readable(names[name])
            case ast.List(items) | ast.Tuple(items):
                return [self.value(item, names) for item in items]
            case ast.Dict(keys, values) if all(keys):
                pairs = zip(filter(None, keys), values, strict=True)
                return {self.value(key, names): self.value(item, names) for key, item in pairs}
            case ast.Subscript(container, ast.Slice(lower, upper, step)):
                whole = self.value(container, names)
                limits = (each and self.value(each, names) for each in (lower, upper, step))
                return self._counted(type(whole)(whole[slice(*limits)]))
            case ast.Subscript(container, index):
                return self.value(container, names)[self.value(index, names)]
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](self.value(operand, names))
            case ast.BinOp(left, operation, right) if type(operation) in _OPERATORS:
                return self.calculate(operation, self.value(left, names), self.value(right, names))
            case ast.Compare(_, tests) if {type(test) for test in tests} <= _COMPARISONS.keys():
                return self._compare(node, names)
            case ast.BoolOp(operation, operands):
                for operand in operands:
                    if bool(value := self.value(operand, names)) == isinstance(operation, ast.Or):
                        break
                return value
            case ast.IfExp(test, chosen, other):
                return self.value(chosen if self.value(test, names) else other, names)
            case ast.ListComp(item, loops) | ast.GeneratorExp(item, loops):
                return [
                    self.value(item, scope) for scope in self._iterations(loops, names.new_child())
                ]
            case ast.DictComp(key, item, loops):
                scopes = self._iterations(loops, names.new_child())
                return {self.value(key, scope): self.value(item, scope) for scope in scopes}
            case ast.Call(ast.Name(name) | ast.Attribute(ast.Name("np" | "numpy"), name)):
                if name in _FUNCTIONS:
                    return self._call(name, _FUNCTIONS[name], node.args, node, names)
            case ast.Call(ast.Attribute(owner, name)) if name in _METHODS:
                return self._call(name, _METHODS[name], [owner, *node.args], node, names)
        raise _not_data(node)

    def _compare(self, node: ast.Compare, names: Names) -> bool:
        left = self.value(node.left, names)
        for test, operand in zip(node.ops, node.comparators, strict=True):
            right = self.value(operand, names)
            self.count_work(None if isinstance(right, dict) else right)
            if isinstance(right, _Array) and not isinstance(test, ast.In | ast.NotIn):
                _single(right)
            if not _COMPARISONS[type(test)](_single(left), right):
                return False
            left = right
        return True

    def _call(
        self,
        name: str,
        function: Callable[..., Any],
        given: list[ast.expr],
        call: ast.Call,
        names: Names,
    ) -> Any:
        arguments = [self.value(argument, names) for argument in given]
        if not all(word.arg for word in call.keywords):
            raise _not_data(call)
        keywords = {str(word.arg): self.value(word.value, names) for word in call.keywords}
        self.count_work(*arguments[name in _CONSTANT_TIME :])
        result = function(*arguments, **keywords)
        return result if name in _CONSTANT_TIME else self._counted(result)

    def _iterations(self, loops: list[ast.comprehension], scope: Names) -> Iterator[Names]:
        """Yield the names that are in force in each iteration of a comprehension."""
        if not loops:
            yield scope
            return
        for item in self.value(loops[0].iter, scope):
            self.bind(loops[0].target, item, scope)
            if all(self.value(test, scope) for test in loops[0].ifs):
                yield from self._iterations(loops[1:], scope)


def _not_data(node: ast.expr) -> _NotDataError:
    return _NotDataError(node, f"has `{ast.unparse(node)[:60]}`, which is not plain data")


class _StatementReader(_ExpressionReader):
    def __init__(self) -> None:
        super().__init__()
        self.names = Names()

    def follow_outermost(self, statement: ast.stmt) -> None:
        try:
            self._follow([statement])
        except _NotDataError as error:
            match statement:
                case ast.Assign([ast.Name(name)]):
                    self.names[name] = error  # It matters only if the probe depends on it.
                case _:
                    raise

    def _follow(self, statements: list[ast.stmt]) -> ast.Break | ast.Continue | None:
        """Follow the statements. Return the `break` or `continue` that ended them, if any."""
        for statement in statements:
            try:
                self.count_work()
                if jump := self._follow_one(statement):
                    return jump
            except RecursionError:
                raise
            except _BAD_DATA as error:
                raise _NotDataError(statement, f"cannot be worked out ({error})") from error
        return None

    def _follow_one(self, statement: ast.stmt) -> ast.Break | ast.Continue | None:
        names = self.names
        match statement:
            case ast.Import() | ast.ImportFrom() | ast.Pass():
                pass
            case ast.Expr(ast.Constant() | ast.Call(ast.Name("print"))):
                pass
            case ast.Expr(expression):
                self.value(expression, names)
            case ast.Assign(targets, expression):
                value = self.value(expression, names)
                for target in targets:
                    self.bind(target, value, names)
            case ast.AugAssign(target, operation, expression):
                self._update(target, operation, expression)
            case ast.Delete([ast.Subscript(container, index)]):
                items = self.value(container, names)
                self.count_work(items)
                del items[self.value(index, names)]
            case ast.If(test, chosen, other):
                return self._follow(chosen if self.value(test, names) else other)
            case ast.For(target, expression, body, []):
                for item in self.value(expression, names):
                    self.bind(target, item, names)
                    if isinstance(self._follow(body), ast.Break):
                        break
            case ast.While(test, body, []):
                while self.value(test, names) and not isinstance(self._follow(body), ast.Break):
                    pass
            case ast.Break() | ast.Continue():
                return statement
            case ast.FunctionDef(name):
                raise _NotDataError(statement, f"defines the function {name}")
            case _:
                raise _NotDataError(statement, "is code, not plain data")
        return None

    def _update(self, target: ast.expr, operation: ast.operator, expression: ast.expr) -> None:
        old, operand = self.value(target, self.names), self.value(expression, self.names)
        if type(old) is list and isinstance(operation, ast.Add):
            self.count_work(operand)
            old += operand  # In place, as another name may stand for the same list.
        else:
            self.bind(target, self.calculate(operation, old, operand), self.names)
