"""Arithmetic that users write, such as `1 - a - b` or `a < 2 * b`.

The text is parsed with `ast`, and each node on a short list becomes a numpy function. Nothing is
given to `eval`, and every value is a float, so no expression takes long or reaches an object.
"""

import ast
import math
import re
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibrant.errors import InvalidInput, invalid
from calibrant.spec.validation import suggest

Array = NDArray[np.float64]
Values = Mapping[str, float | Array]
_Function = Callable[[Values], Any]

LONGEST_EXPRESSION = 10_000  # characters
_MOST_TOKENS = 1_000
_DEEPEST = 40
_TINY = float(np.finfo(float).tiny)
_EPSILON = float(np.finfo(float).eps)

_OF_ONE: dict[str, Callable[[Any], Any]] = {
    **{name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "log10", "log2", "sign")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(np, name) for name in ("floor", "ceil", "round", "degrees", "radians")},
    **{"ln": np.log, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan},
}
_OF_TWO = {"pow": np.power, "atan2": np.arctan2}
_OF_MANY = {"min": np.minimum, "max": np.maximum, "hypot": np.hypot}
FUNCTIONS = sorted({*_OF_ONE, *_OF_TWO, *_OF_MANY})
_PARTIAL = ("sqrt", "log", "ln", "log10", "log2", "asin", "acos", "pow", "exp", "sinh", "cosh")
_OPERATORS: dict[type[ast.operator], np.ufunc] = {
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
}
# From left - right, a margin that is 0 or more exactly where the comparison holds.
_MARGINS: dict[type[ast.cmpop], Callable[[Any], Any]] = {
    ast.GtE: lambda gap: gap,
    ast.LtE: lambda gap: -gap,
    ast.Gt: lambda gap: gap - _TINY,
    ast.Lt: lambda gap: -gap - _TINY,
    ast.Eq: lambda gap: -np.abs(gap),
    ast.NotEq: lambda gap: np.abs(gap) - _TINY,
}
_KEYWORDS = ("and", "or", "not", "if", "else")
_SPELLINGS = {"^": "**", "≤": "<=", "≥": ">="}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|`(?P<quoted>[^`]+)`"
    r"|(?P<word>[^\W\d]\w*)(?P<call>(?=\s*\())?|\*\*|//|[<>=!]=|[-+*/%^<>≤≥(),]|(?P<stray>\S)"
)
_QUOTING = "Put a name that has spaces or symbols between backticks, as in `Cd(f)`."


class Expression:
    """A number or a condition, over named values. Raises InvalidInput if the text is neither."""

    def __init__(self, text: str) -> None:
        self.text = text
        self._leaves: dict[str, _Function] = {}
        self._integers: set[str] = set()  # the leaves that are whole numbers, with no point
        self._named: dict[str, str] = {}  # the name of each leaf that has one
        self.has_pi = False  # the number; a value of that name is written `pi`
        tree = self._tree = self._parse()
        self.is_condition = _is_condition(tree)
        self._margins = self._conjuncts(tree, 0) if self.is_condition else []
        self._function = self._number(tree, 0)

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return Expression, (self.text,)

    @property
    def names(self) -> tuple[str, ...]:
        """In the order of their first use."""
        return tuple(dict.fromkeys(self._named.values()))

    @property
    def is_equation(self) -> bool:
        """Whether it holds only where two sides are equal."""
        tree = self._tree
        is_all = isinstance(tree, ast.BoolOp) and isinstance(tree.op, ast.And)
        parts = tree.values if isinstance(tree, ast.BoolOp) and is_all else [tree]
        return any(isinstance(o, ast.Eq) for p in parts for o in getattr(p, "ops", ()))

    @property
    def may_be_undefined(self) -> bool:
        """False if it has a value wherever its names have."""
        return any(
            isinstance(node, ast.Div | ast.FloorDiv | ast.Mod | ast.Pow)
            or (isinstance(node, ast.Name) and node.id in _PARTIAL)
            for node in ast.walk(self._tree)
        )

    def is_whole(self, names: Container[str]) -> bool:
        """Whether it is a whole number by its form, given that these names are."""

        def whole(node: ast.expr) -> bool:
            parts = [each for each in ast.iter_child_nodes(node) if isinstance(each, ast.expr)]
            match node:
                case ast.Name(id=key):
                    return key in self._integers or self._named.get(key, "") in names
                case ast.Call(func=ast.Name(id="abs" | "min" | "max")) | ast.IfExp():
                    return all(map(whole, parts[1:]))
                case ast.Call(func=ast.Name(id=name)):
                    return name in ("floor", "ceil", "round", "sign")
                case ast.BinOp(op=ast.Div()):
                    return False
                case ast.BinOp(op=ast.Pow(), left=base, right=power):
                    return whole(base) and getattr(power, "id", "") in self._integers
                case ast.BinOp(op=ast.Add() | ast.Sub()) | ast.UnaryOp(op=ast.UAdd() | ast.USub()):
                    return all(whole(term) for _, term in _terms([(1, node)]))
            return _is_condition(node) or all(map(whole, parts))

        return whole(self._tree)

    def evaluate(self, values: Values) -> Array:
        """Elementwise, with NaN where it is undefined or infinite. A condition gives 1 or 0."""
        with np.errstate(all="ignore"):
            return _finite(self._function(values))

    def margins(self, values: Values) -> list[Array]:
        """Of a condition: how far within each of its comparisons. It holds where all are >= 0."""
        with np.errstate(all="ignore"):
            return [_finite(margin(values)) for margin in self._margins]

    def _fault(self, problem: str, cure: str = "") -> InvalidInput:
        shown = self.text if len(self.text) <= 80 else f"{self.text[:77]}..."
        return invalid("", "invalid_value", f'"{shown}" {problem}', cure)

    def _parse(self) -> ast.expr:
        """Names and numbers are swapped for stand-ins first, so `lambda` is a name like any."""
        if not isinstance(self.text, str) or not self.text.strip():
            raise invalid("", "invalid_value", 'must be an expression in quotes, such as "a + b".')
        tokens = list(_TOKEN.finditer(self.text[:LONGEST_EXPRESSION]))
        if len(self.text) > LONGEST_EXPRESSION or len(tokens) > _MOST_TOKENS:
            most = f"{LONGEST_EXPRESSION:,} characters and {_MOST_TOKENS:,} names, numbers or signs"
            raise self._fault(f"is too long: the limit is {most}.", "Split it into several.")
        source = " ".join(map(self._spelled, tokens))
        try:
            return ast.parse(source, mode="eval").body
        except (SyntaxError, RecursionError, MemoryError):
            cure = f"Check its brackets, and write * for each product. {_QUOTING}"
            raise self._fault("is not an expression.", cure) from None

    def _spelled(self, token: re.Match[str]) -> str:
        word, key = token["word"], f"_{len(self._leaves)}"
        if token["stray"]:
            cure = "Compare with <=, >= or ==." if token[0] == "=" else _QUOTING
            raise self._fault(f"has {token[0]!r}, which has no meaning here.", cure)
        if word in _KEYWORDS or not (word or token["quoted"] or token["number"]):
            return _SPELLINGS.get(token[0], token[0])
        if token["call"] is not None:
            if word not in FUNCTIONS:
                cure = f"{suggest(word, FUNCTIONS)} {_QUOTING}"
                raise self._fault(f'calls "{word}", which is not a function.', cure)
            return word
        if token["number"]:
            if not math.isfinite(number := float(token[0])):
                raise self._fault(f"has the number {token[0]:.20}, which is too large.")
            self._leaves[key] = lambda _: number
            self._integers |= {key} if token[0].isdigit() else set()
        elif word == "pi":
            self.has_pi = True
            self._leaves[key] = lambda _: math.pi
        else:
            name = self._named[key] = word or token["quoted"]
            self._leaves[key] = lambda values: _finite(values[name])
        return key

    def _number(self, node: ast.expr, depth: int) -> _Function:
        if (depth := depth + 1) > _DEEPEST:
            raise self._fault(f"is nested over {_DEEPEST} levels deep.", "Split it into several.")
        match node:
            case ast.Name(id=key) if key in self._leaves:
                return self._leaves[key]
            case ast.BinOp(op=ast.Add() | ast.Sub()) | ast.UnaryOp(op=ast.UAdd() | ast.USub()):
                return self._sum([(1, node)], depth)
            case ast.BinOp(op=operator) if type(operator) in _OPERATORS:
                return self._apply(_OPERATORS[type(operator)], [node.left, node.right], depth)
            case ast.Call(func=ast.Name(id=name), keywords=[]) if name in FUNCTIONS:
                return self._call(name, node.args, depth)
            case ast.IfExp():
                test = self._margin(node.test, depth)
                yes, no = self._number(node.body, depth), self._number(node.orelse, depth)
                return lambda values: _choose(test(values), yes(values), no(values))
            case _ if _is_condition(node):
                margin = self._margin(node, depth)
                return lambda values: _choose(margin(values), 1.0, 0.0)
        cure = "Use numbers, names, + - * / **, comparisons and functions. Write 1.5, not 1,5."
        raise self._fault("is not an expression.", cure)

    def _apply(self, function: Callable[..., Any], nodes: list[ast.expr], depth: int) -> _Function:
        operands = [self._number(node, depth) for node in nodes]

        def applied(values: Values) -> Any:
            given = [operand(values) for operand in operands]
            # NaN to the power 0 is 1, which would hide a missing value.
            undefined = reduce(np.logical_or, map(np.isnan, given))
            return np.where(undefined, np.nan, _finite(function(*given)))

        return applied

    def _call(self, name: str, nodes: list[ast.expr], depth: int) -> _Function:
        if name in _OF_ONE and len(nodes) == 1:
            return self._apply(_OF_ONE[name], nodes, depth)
        if name in _OF_TWO and len(nodes) == 2:
            return self._apply(_OF_TWO[name], nodes, depth)
        if name in _OF_MANY and len(nodes) >= 2:
            return self._apply(lambda *given: reduce(_OF_MANY[name], given), nodes, depth)
        takes = "one value" if name in _OF_ONE else "two values" + " or more" * (name in _OF_MANY)
        raise self._fault(f"calls {name}, which takes {takes}, with {len(nodes)}.")

    def _sum(self, pending: list[tuple[int, ast.expr]], depth: int) -> _Function:
        """Terms that cancel but for rounding give 0, so that 1 - 0.9 - 0.1 is not negative."""
        terms = [(sign, self._number(node, depth)) for sign, node in _terms(pending)]

        def total(values: Values) -> Any:
            parts = [sign * term(values) for sign, term in terms]
            whole, rounding = sum(parts), sum(_EPSILON * np.abs(part) for part in parts)
            return _finite(np.where(np.abs(whole) <= rounding, 0.0, whole))

        return total

    def _margin(self, node: ast.expr, depth: int) -> _Function:
        parts = self._conjuncts(node, depth)
        return lambda values: reduce(np.minimum, (part(values) for part in parts))

    def _conjuncts(self, node: ast.expr, depth: int) -> list[_Function]:
        if (depth := depth + 1) > _DEEPEST:
            raise self._fault(f"is nested over {_DEEPEST} levels deep.", "Split it into several.")
        match node:
            case ast.Compare():
                sides = zip(pairwise([node.left, *node.comparators]), node.ops, strict=True)
                return [self._comparison(pair, operator, depth) for pair, operator in sides]
            case ast.BoolOp(op=ast.And()):
                return [part for each in node.values for part in self._conjuncts(each, depth)]
            case ast.BoolOp(op=ast.Or()):
                parts = [self._margin(each, depth) for each in node.values]
                return [lambda values: reduce(np.fmax, (part(values) for part in parts))]
            case ast.UnaryOp(op=ast.Not()):
                opposite = self._margin(node.operand, depth)
                return [lambda values: -opposite(values) - _TINY]
        raise self._fault(
            "needs a comparison, such as a < b, with each `and`, `or`, `not` or `if`."
        )

    def _comparison(self, sides: Sequence[ast.expr], operator: ast.cmpop, depth: int) -> _Function:
        gap, margin = self._sum([(-1, sides[1]), (1, sides[0])], depth), _MARGINS[type(operator)]
        return lambda values: margin(gap(values))


def quoted(name: str) -> str:
    """A name as an expression must spell it."""
    plain = re.fullmatch(r"[^\W\d]\w*", name) and name not in (*_KEYWORDS, "pi")
    return name if plain else f"`{name}`"


def _terms(pending: list[tuple[int, ast.expr]]) -> Iterator[tuple[int, ast.expr]]:
    """Of a sum, with their signs. A long one is a deep tree, so this does not recurse."""
    while pending:
        sign, node = pending.pop()
        match node:
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                minus = isinstance(node.op, ast.Sub)
                pending += [(-sign if minus else sign, node.right), (sign, node.left)]
            case ast.UnaryOp(op=ast.UAdd() | ast.USub()):
                pending.append((-sign if isinstance(node.op, ast.USub) else sign, node.operand))
            case _:
                yield sign, node


def _is_condition(node: ast.expr) -> bool:
    negation = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
    return negation or isinstance(node, ast.Compare | ast.BoolOp)


def _choose(margin: Any, yes: Any, no: Any) -> Any:
    return np.where(np.isnan(margin), np.nan, np.where(margin >= 0, yes, no))


def _finite(value: Any) -> Array:
    numbers = np.asarray(value, float)
    return np.where(np.isfinite(numbers), numbers, np.nan)
