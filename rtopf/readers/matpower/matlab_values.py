"""MATLAB expressions on matrices of numbers: arithmetic, ranges, indices and a few functions. Nothing is executed."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from rtopf.arrays import Floats, Ints
from rtopf.readers.matpower.matlab_text import Token

_MOST_ENTRIES = 20_000_000
_END = Token("sign", "", 0, False)
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": 1, "false": 0}
_FUNCTIONS: dict[str, Any] = {name: getattr(np, name) for name in ("sqrt", "sin", "cos", "tan", "exp", "log", "abs")}
_FUNCTIONS |= {f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")}
_LEVELS: tuple[dict[str, Any], ...] = (
    {"==": np.equal, "~=": np.not_equal, "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    {":": None},
    {"+": np.add, "-": np.subtract},
    {"*": np.multiply, ".*": np.multiply, "/": np.divide, "./": np.divide},
)


class NotEvaluated(ValueError):
    """Its text says why, as a clause."""


def matrix(value: Any) -> Floats:
    return np.atleast_2d(np.asarray(value, dtype=float))


class Expression:
    """A reader of one statement's tokens. `variables` are by their full name, such as `mpc.bus`."""

    def __init__(self, tokens: list[Token], variables: Mapping[str, Floats | Exception]):
        self._tokens, self._at, self._variables = tokens, 0, variables
        self._in_brackets, self._last = False, 0

    def whole(self) -> Floats:
        value = self._binary()
        self._expect("")
        return value

    def target(self) -> tuple[str, tuple[Ints, Ints] | None]:
        """The left side of an assignment: a name, and perhaps rows and columns."""
        name = self._name()
        where = self._indices(self._variable(name)) if self._takes("(") else None
        self._expect("")
        return name, where

    def _peek(self, ahead: int = 0) -> Token:
        return self._tokens[self._at + ahead] if self._at + ahead < len(self._tokens) else _END

    def _next(self) -> Token:
        self._at += 1
        return self._peek(-1)

    def _takes(self, text: str) -> bool:
        found = self._peek().text == text
        self._at += found
        return found

    def _expect(self, text: str) -> None:
        if not self._takes(text):
            raise NotEvaluated(f"'{self._peek().text.strip() or 'its end'}' is not understood here")

    def _binary(self, level: int = 0) -> Floats:
        if level == len(_LEVELS):
            return self._signed(self._power)
        left = self._binary(level + 1)
        while (sign := self._peek().text) in _LEVELS[level]:
            if self._in_brackets and sign in "+-" and self._peek().spaced and not self._peek(1).spaced:
                break  # [1 -2] has two entries
            self._next()
            right = self._binary(level + 1)
            if sign == ":":
                left = (
                    _range(left, right, self._binary(level + 1)) if self._takes(":") else _range(left, matrix(1), right)
                )
            elif (sign == "*" and min(left.size, right.size) != 1) or (sign == "/" and right.size != 1):
                raise NotEvaluated("it multiplies or divides by a matrix")
            else:
                left = _each(_LEVELS[level][sign], left, right)
        return left

    def _signed(self, operand: Callable[[], Floats]) -> Floats:
        if self._takes("-"):
            return -self._signed(operand)
        if self._takes("~"):
            return self._signed(operand) == 0
        return self._signed(operand) if self._takes("+") else operand()

    def _power(self) -> Floats:
        value = self._primary()
        while (sign := self._peek().text) in ("^", ".^", "'", ".'"):
            self._next()
            if sign.endswith("'"):
                value = value.T
                continue
            exponent = self._signed(self._primary)
            if sign == "^" and value.size * exponent.size != 1:
                raise NotEvaluated("it takes the power of a matrix")
            value = _each(np.power, value, exponent)
        return value

    def _primary(self) -> Floats:
        if self._peek().kind == "name":
            return self._named()
        token = self._next()
        if token.table is not None:
            return token.table
        if token.kind == "number":
            return matrix(float(token.text.lower().replace("d", "e")))
        if token.text == "[":
            return self._rows()
        self._at -= 1
        self._expect("(")
        value = self._inside(self._last)
        self._expect(")")
        return value

    def _inside(self, last: int, in_brackets: bool = False) -> Floats:
        outer, self._in_brackets, self._last = (self._in_brackets, self._last), in_brackets, last
        value = self._binary()
        self._in_brackets, self._last = outer
        return value

    def _name(self) -> str:
        if self._peek().kind != "name":
            self._expect("a name")
        name = self._next().text
        while self._peek().text == "." and self._peek(1).kind == "name":
            name += self._next().text + self._next().text
        return name

    def _named(self) -> Floats:
        name = self._name()
        called = not (self._in_brackets and self._peek().spaced) and self._takes("(")
        if name not in self._variables:
            if called and name in _FUNCTIONS:
                value = self._inside(self._last)
                self._expect(")")
                return _FUNCTIONS[name](matrix(value))
            if not called and name in (*_CONSTANTS, "end"):
                return matrix(_CONSTANTS.get(name, self._last))
        value = self._variable(name)
        return value[np.ix_(*self._indices(value))] if called else value

    def _variable(self, name: str) -> Floats:
        value = self._variables.get(name, NotEvaluated(f"'{name}' is not known here"))
        if isinstance(value, Exception):
            raise value
        return value

    def _indices(self, value: Floats) -> tuple[Ints, Ints]:
        rows = self._index(len(value))
        if not self._takes(","):
            raise NotEvaluated("it needs a row and a column for an index")
        columns = self._index(value.shape[1])
        self._expect(")")
        _check_size(len(rows) * len(columns))
        return rows, columns

    def _index(self, size: int) -> Ints:
        if self._takes(":"):
            return np.arange(size)
        index = self._inside(size).ravel("F")
        index = np.flatnonzero(index) + 1 if index.dtype == bool else index
        if not ((index >= 1) & (index <= size) & (index == np.round(index))).all():
            raise NotEvaluated("an index lies outside its table")
        return index.astype(int) - 1

    def _rows(self) -> Floats:
        rows, entries, first = [], 0, True
        while not self._takes("]"):
            if self._takes(";") or self._takes("\n"):
                first = True
            elif not self._takes(","):
                if first:
                    rows.append((self._peek().line, list[Floats]()))
                elif not self._peek().spaced and self._peek(-1).text != ",":
                    self._expect(",")
                value, first = self._inside(self._last, in_brackets=True), False
                _check_size(entries := entries + value.size)
                rows[-1][1].extend([value] * bool(value.size))
        blocks = [(line, np.hstack(row)) for line, row in rows if row]
        for line, block in blocks:
            if block.shape[1] != blocks[0][1].shape[1]:
                raise NotEvaluated(
                    f"line {line} has {block.shape[1]} columns, and the first row {blocks[0][1].shape[1]}"
                )
        return np.vstack([block for _, block in blocks]) if blocks else np.empty((0, 0))


def _check_size(entries: float) -> None:
    if not entries <= _MOST_ENTRIES:
        raise NotEvaluated(f"it makes more than {_MOST_ENTRIES:,} numbers")


def _each(function: Any, left: Floats, right: Floats) -> Floats:
    _check_size(np.prod(np.broadcast_shapes(left.shape, right.shape), dtype=float))
    return function(matrix(left), matrix(right))


def _range(first: Floats, step: Floats, last: Floats) -> Floats:
    count = np.floor((matrix(last) - first) / step + 1e-10).item() + 1
    _check_size(count)
    return matrix(first.item() + step.item() * np.arange(max(count, 0)))
