"""Rewrites a policy's methods as plain functions of floats, which Numba can compile.

`self.theta` becomes `me[1]`, and every number a float. That is exact for whole numbers below 2^53.
The result is Python's own to the last bit, or an error with the policy's line: whatever could
differ in silence is refused here, or checked as it runs.
"""

import ast
import builtins
import functools
import inspect
import math
import numbers
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from types import FunctionType, ModuleType
from typing import Any

from csma_core.errors import InputError

_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}
_OPERATORS |= {ast.FloorDiv: "//", ast.Mod: "%", ast.Pow: "**"}
_RELATIONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
# Python and compiled code call the same routine of the C library for these.
_OF_LIBM = ("sqrt", "exp", "expm1", "log", "log1p", "log2", "log10", "sin", "cos", "tanh", "atan")
_ROUNDINGS: dict[object, str] = {int: "trunc", round: "rint", math.trunc: "trunc"}
_ROUNDINGS |= {math.floor: "floor", math.ceil: "ceil"}
_FIRST_WORDS = 60


class NotCompilable(InputError):
    """A policy uses more than plain arithmetic. `cause` names the place, and what stands there."""

    def __init__(self, cause: str) -> None:
        super().__init__(
            f"{cause}, so the fast engine cannot compile this policy. "
            'Use --engine local (in a sweep, engine = "local"), or keep to fields that are numbers '
            "and to plain arithmetic"
        )


@dataclass
class Translation:
    """The functions of one class so far, and which of its fields they use.

    A `checked` translation guards against the errors that Python would raise. It numbers each
    guard by its entry in `guards`, which all classes of a run share.
    """

    policy: type
    prefix: str
    sample: object
    checked: bool
    guards: list[str]
    fields: list[str] = field(default_factory=list)
    assigned: set[str] = field(default_factory=set)
    sources: dict[str, str] = field(default_factory=dict)
    empty: set[str] = field(default_factory=set)  # the functions that do nothing
    _names: dict[object, str] = field(default_factory=dict)

    def slot(self, name: str) -> str:
        """The expression that stands for `self.name`."""
        if name not in self.fields:
            self.fields.append(name)
        return f"me[{self.fields.index(name)}]"

    def member(self, name: str) -> Any:
        """What the class itself has under that name, or None."""
        return inspect.getattr_static(self.policy, name, None)

    def function(self, function: FunctionType, is_method: bool = True) -> str:
        """Translate `function` unless that is done, and give its new name."""
        if (name := self._names.get(function)) is None:
            name = self._names[function] = f"{self.prefix}_{len(self._names)}"
            self.sources[name] = _Function(self, function, is_method).source(name)
        elif name not in self.sources:
            raise NotCompilable(f"{place_of(function)}: {function.__name__} calls itself")
        return name

    def guard(self, message: str) -> int:
        """The number under which compiled code reports `message`."""
        self.guards.append(message)
        return len(self.guards) - 1


def place_of(function: FunctionType, line: int = 1) -> str:
    """The file of `function`, and the number there of its own `line`."""
    code = function.__code__
    return f"{code.co_filename}, line {code.co_firstlineno + line - 1}"


def is_number(value: object) -> bool:
    """Whether a float holds `value` exactly, and reckons as it does."""
    if isinstance(value, numbers.Integral):
        return abs(int(value)) < 2**53
    return isinstance(value, float)


class _Function:
    """One method or function of a policy, while it is being rewritten."""

    def __init__(self, owner: Translation, function: FunctionType, is_method: bool) -> None:
        self._owner, self._function = owner, function
        try:
            self._tree: Any = ast.parse(textwrap.dedent(inspect.getsource(function.__code__))).body[
                0
            ]
        except (OSError, TypeError, SyntaxError):
            raise NotCompilable(f"{place_of(function)}: its source cannot be read") from None
        code = function.__code__
        if not isinstance(self._tree, ast.FunctionDef) or code.co_flags & (
            inspect.CO_VARARGS | inspect.CO_VARKEYWORDS
        ):
            raise self._refusal(self._tree)
        self._arguments = list(code.co_varnames[: code.co_argcount])
        self._self = self._arguments.pop(0) if is_method and self._arguments else None
        self._bound = set(self._arguments)
        closed = zip(code.co_freevars, function.__closure__ or (), strict=True)
        self._outside = vars(builtins) | function.__globals__
        self._outside |= {name: cell.cell_contents for name, cell in closed}

    def source(self, name: str) -> str:
        arguments = "".join(f", v_{argument}" for argument in self._arguments)
        lines = [*self._block(self._tree.body), "    return math.nan"]
        if lines[0].strip() == "pass":
            self._owner.empty.add(name)
        return "\n".join([f"def {name}(me, one, failure{arguments}):", *lines])

    def _refusal(self, node: Any, why: str = "is not plain arithmetic") -> NotCompilable:
        text = ast.unparse(node).partition("\n")[0][:_FIRST_WORDS]
        return NotCompilable(f"{place_of(self._function, node.lineno)}: `{text}` {why}")

    def _guarded(self, check: str, value: str, node: Any, cause: str) -> str:
        if not self._owner.checked:
            return value
        number = self._owner.guard(f"{place_of(self._function, node.lineno)}: {cause}")
        return f"{check}({value}, failure, {number})"

    def _block(self, statements: Sequence[ast.stmt]) -> list[str]:
        lines = [line for statement in statements for line in self._statement(statement)]
        return [f"    {line}" for line in lines or ["pass"]]

    def _statement(self, node: ast.stmt) -> list[str]:
        match node:
            case ast.Pass() | ast.Expr(ast.Constant()) | ast.AnnAssign(value=None):
                return []
            case ast.Expr(value):
                return [self._value(value)]
            case ast.Return(None | ast.Constant(None)):
                return ["return math.nan"]
            case ast.Return(ast.expr() as value):
                return [f"return {self._value(value)}"]
            case ast.Assign([ast.Tuple(targets)], ast.Tuple(values)) if len(targets) == len(values):
                right = ", ".join(map(self._value, values))
                return [f"{', '.join(map(self._target, targets))} = {right}"]
            case ast.Assign(targets, value):
                right = self._value(value)
                return [" = ".join([*map(self._target, targets), right])]
            case ast.AnnAssign(target, _, ast.expr() as value):
                right = self._value(value)
                return [f"{self._target(target)} = {right}"]
            case ast.AugAssign(target, operator, value):
                right = self._value(ast.copy_location(ast.BinOp(target, operator, value), node))
                return [f"{self._target(target)} = {right}"]
            case ast.If():
                return self._branches(node)
            case ast.For(target, ast.Call(function, [count], []), body, []):
                if self._constant(function) is range:
                    head, before = f"for step in range(int({self._value(count)})):", {*self._bound}
                    lines = [head, f"    {self._target(target)} = 1.0 * step", *self._block(body)]
                    self._bound = before
                    return lines
        raise self._refusal(node)

    def _branches(self, node: ast.If) -> list[str]:
        """A name counts as set afterwards only if every branch that goes on has set it."""
        lines, before, afterwards = [], self._bound, []
        for head, body in ((f"if {self._truth(node.test)}:", node.body), ("else:", node.orelse)):
            self._bound = {*before}
            lines += [head, *self._block(body)]
            if not (body and isinstance(body[-1], ast.Return)):
                afterwards.append(self._bound)
        self._bound = set.intersection(*afterwards or [before])
        return lines

    def _field(self, node: ast.expr) -> str | None:
        match node:
            case ast.Attribute(ast.Name(name), attribute) if name == self._self:
                return attribute
        return None

    def _target(self, node: ast.expr) -> str:
        if isinstance(node, ast.Name) and node.id != self._self:
            self._bound.add(node.id)
            return f"v_{node.id}"
        name = self._field(node)
        if name is None or isinstance(self._owner.member(name), property):
            raise self._refusal(node, "is no plain field or variable")
        self._owner.assigned.add(name)
        return self._slot(node, name)

    def _slot(self, node: ast.expr, name: str) -> str:
        if not is_number(getattr(self._owner.sample, name, None)):
            raise self._refusal(node, "does not start as a number")
        return self._owner.slot(name)

    def _constant(self, node: ast.expr) -> Any:
        """What a name from outside the function stands for, such as `math.log`."""
        match node:
            case ast.Name(name) if name not in self._function.__code__.co_varnames:
                return self._outside.get(name)
            case ast.Attribute(value, name):
                if isinstance(home := self._constant(value), ModuleType | type):
                    return getattr(home, name, None)
        return None

    def _truth(self, node: ast.expr) -> str:
        match node:
            case ast.Compare(left, relations, others) if {*map(type, relations)} <= {*_RELATIONS}:
                pairs = zip(relations, others, strict=True)
                chain = "".join(f" {_RELATIONS[type(r)]} {self._value(x)}" for r, x in pairs)
                return f"({self._value(left)}{chain})"
            case ast.Compare(left, [ast.In() | ast.NotIn() as test], [ast.Tuple(choices)]):
                found = " or ".join(f"{self._value(left)} == {self._value(x)}" for x in choices)
                return f"({'not ' * isinstance(test, ast.NotIn)}({found or False}))"
            case ast.Compare():
                raise self._refusal(node)
            case ast.UnaryOp(ast.Not(), operand):
                return f"(not {self._truth(operand)})"
        return f"({self._value(node)} != 0.0)"

    def _value(self, node: ast.expr) -> str:
        if (name := self._field(node)) is not None:
            member = self._owner.member(name)
            if isinstance(member, property) and isinstance(member.fget, FunctionType):
                return f"{self._owner.function(member.fget)}(me, one, failure)"
            return self._slot(node, name)
        match node:
            case ast.Name(name) if name in self._bound:
                return f"v_{name}"
            case ast.Name(name) if name in self._function.__code__.co_varnames:
                raise self._refusal(node, "is not a number on every path to here")
            case ast.Constant() | ast.Name() | ast.Attribute():
                value: Any = node.value if isinstance(node, ast.Constant) else self._constant(node)
                if not is_number(value):
                    raise self._refusal(node, "is not a number")
                return f"({float(value)!r})".replace("inf", "math.inf").replace("nan", "math.nan")
            case ast.Compare() | ast.UnaryOp(ast.Not()):
                return f"(1.0 if {self._truth(node)} else 0.0)"
            case ast.BoolOp(operator, values):
                word = " and " if isinstance(operator, ast.And) else " or "
                return f"({word.join(map(self._value, values))})"
            case ast.IfExp(test, then, otherwise):
                return f"({self._value(then)} if {self._truth(test)} else {self._value(otherwise)})"
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return f"({'-' * isinstance(sign, ast.USub)}{self._value(operand)})"
            case ast.BinOp() if type(node.op) in _OPERATORS:
                return self._arithmetic(node)
            case ast.Call(keywords=[]):
                return self._call(node)
        raise self._refusal(node)

    def _arithmetic(self, node: ast.BinOp) -> str:
        sign, left, right = _OPERATORS[type(node.op)], *map(self._value, (node.left, node.right))
        if sign == "**":
            return self._power(left, right, node)
        if sign in ("/", "//", "%"):
            right = self._guarded("nonzero", right, node, "ZeroDivisionError: division by zero")
        # Only beyond 2^53 do whole numbers and floats part, and only a remainder shows it.
        if sign in ("//", "%"):
            left = self._guarded("exact", left, node, "a number passed 2^53. Use --engine local")
        return f"({left} {sign} {right})"

    def _power(self, base: str, exponent: str, node: ast.expr) -> str:
        # The compiler cannot see that `one` is 1, and so cannot put x·x in the place of pow(x, 2).
        power = f"math.pow({base} * one, {exponent} * one)"
        return self._guarded("finite", power, node, "the power is no finite real number")

    def _call(self, node: ast.Call) -> str:
        values = [self._value(argument) for argument in node.args]
        name = self._field(node.func)
        callee = self._constant(node.func) if name is None else self._owner.member(name)
        is_method = name is not None and not isinstance(callee, staticmethod)
        callee = callee.__func__ if isinstance(callee, staticmethod) else callee
        if isinstance(callee, FunctionType):
            if callee.__code__.co_argcount != len(values) + is_method:
                raise self._refusal(node, "must give every argument, in order")
            arguments = ", ".join(["me, one, failure", *values])
            return f"{self._owner.function(callee, is_method)}({arguments})"
        return self._library_call(callee, values, node)

    def _library_call(self, callee: Callable[..., Any], values: list[str], node: ast.Call) -> str:
        if callee in (min, max) and len(values) > 1:
            choose = "smaller" if callee is min else "larger"
            return functools.reduce(lambda first, second: f"{choose}({first}, {second})", values)
        if callee in (pow, math.pow) and len(values) == 2:
            return self._power(values[0], values[1], node)
        if callee in (float, abs, math.fabs) and len(values) == 1:
            return values[0] if callee is float else f"abs({values[0]})"
        if len(values) == 1 and callable(callee):
            cause = f"{ast.unparse(node)[:_FIRST_WORDS]} has no finite value"
            if callee in _ROUNDINGS:
                return self._guarded("finite", f"np.{_ROUNDINGS[callee]}({values[0]})", node, cause)
            for name in _OF_LIBM:
                if callee is getattr(math, name):
                    return self._guarded("finite", f"math.{name}({values[0]})", node, cause)
        raise self._refusal(node)
