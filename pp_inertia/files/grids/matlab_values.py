"""The value of a MATLAB literal: a number, a text, or a table of them. Arithmetic is worked out; nothing is run."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

_CONSTANTS = {"Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan, "pi": math.pi, "true": 1, "false": 0}
_FUNCTIONS = {name: getattr(math, name) for name in ("sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "exp", "log")}
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
_NUMBER = re.compile(r"(?<![\w.])(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?")


class Unreadable(ValueError):
    """Why a literal has no value, and where in it."""

    def __init__(self, cause: str, offset: int) -> None:
        super().__init__(cause)
        self.offset = offset


def literal(code: str, names: Mapping[str, Any]) -> Any:
    """A table comes as a list of rows. `names` holds the variables so far, and the texts that were taken out."""
    if not (table := re.fullmatch(r"[\[{]([^\[\]{}]*)[\]}](\.?')?", code)):
        return scalar(code, names)
    rows: list[list[Any]] = []
    for line in re.finditer(r"[^;\n]+", table[1]):
        try:
            row: list[Any] = list(map(float, line[0].replace(",", " ").split()))
        except ValueError:
            cells = _cells(line[0])
            row = [scalar(cell, names) for cell in cells]
            if wrong := [cell for cell, value in zip(cells, row, strict=True) if not isinstance(value, float | str)]:
                raise Unreadable(f"{wrong[0][:40]} in row {len(rows) + 1} is no number", line.start() + 1) from None
        if row and rows and len(row) != len(rows[0]):
            cause = f"row {len(rows) + 1} has {len(row)} cells, and row 1 has {len(rows[0])}"
            raise Unreadable(cause, line.start() + 1)
        rows += [row] if row else []
    return list(zip(*rows, strict=True)) if table[2] else rows


def _cells(row: str) -> list[str]:
    """Outside brackets a space parts cells, except beside an operator: `1 -2` is two cells, `1 - 2` is one."""
    cells, depth = [""], 0
    for piece in re.split(r"([\s,]+)", re.sub(r"\s*(\.?[*/^]|[-+](?=\s))\s*", r"\1", row)):
        if depth or piece.replace(",", " ").strip():
            cells[-1] += piece
            depth += piece.count("(") - piece.count(")")
        else:
            cells.append("")
    return [cell for cell in cells if cell]


def scalar(code: str, names: Mapping[str, Any]) -> Any:
    """The value of a name or of arithmetic on numbers. None for any other code."""
    if code in names:
        return names[code]
    python = _NUMBER.sub(lambda number: repr(float(number[0].lower().replace("d", "e"))), code)
    try:
        return _value(ast.parse(re.sub(r"\.?\^", "**", " ".join(python.split())), mode="eval").body, names)
    except (ArithmeticError, KeyError, MemoryError, RecursionError, SyntaxError, TypeError, ValueError):
        return None


def _value(node: ast.expr, names: Mapping[str, Any]) -> float:
    match node:
        case ast.Constant(float(number)):
            return number
        case ast.Name() | ast.Attribute():
            name = ast.unparse(node)
            return float(+(names[name] if name in names else _CONSTANTS[name]))
        case ast.UnaryOp(sign, operand):
            return _OPERATORS[type(sign)](_value(operand, names))
        # MATLAB reads a^b^c from the left, and Python from the right.
        case ast.BinOp(left, sign, right) if not (isinstance(sign, ast.Pow) and "**" in ast.unparse(right)):
            return _OPERATORS[type(sign)](_value(left, names), _value(right, names))
        case ast.Call(ast.Name(function), [argument], []):
            return float(_FUNCTIONS[function](_value(argument, names)))
    raise ValueError
