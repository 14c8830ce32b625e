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
_TABLE = re.compile(r"[\[{](?P<body>[^\[\]{}]*)[\]}](?P<transpose>\.?')?")
_SPACED_OPERATOR = re.compile(r"\s*(\.?[*/^]|[-+](?=\s))\s*")


class Unreadable(ValueError):
    """Why a literal has no value, and where in it."""

    def __init__(self, cause: str, offset: int) -> None:
        super().__init__(cause)
        self.offset = offset


def literal(code: str, names: Mapping[str, Any]) -> Any:
    """A table comes as a list of rows. `names` holds the variables so far, and the texts that were taken out."""
    table = _TABLE.fullmatch(code)
    if not table:
        return scalar(code, names)
    rows: list[list[Any]] = []
    for line in re.finditer(r"[^;\n]+", table["body"]):
        number = len(rows) + 1
        offset = table.start("body") + line.start()
        row = _row(line[0], names, number, offset)
        if not row:
            continue
        if rows and len(row) != len(rows[0]):
            raise Unreadable(f"row {number} has {len(row)} cells, and row 1 has {len(rows[0])}", offset)
        rows.append(row)
    if table["transpose"]:
        return list(zip(*rows, strict=True))
    return rows


def _row(code: str, names: Mapping[str, Any], number: int, offset: int) -> list[Any]:
    """The values in one row of a table. `number` and `offset` place it for an error."""
    try:  # nearly all rows hold plain numbers, which are quick to read
        return list(map(float, code.replace(",", " ").split()))
    except ValueError:
        pass
    row = []
    for cell in _cells(code):
        value = scalar(cell, names)
        if not isinstance(value, float | str):
            raise Unreadable(f"{cell[:40]} in row {number} is no number", offset)
        row.append(value)
    return row


def _cells(row: str) -> list[str]:
    """Outside brackets a space parts cells, except beside an operator: `1 -2` is two cells, `1 - 2` is one."""
    row = _SPACED_OPERATOR.sub(r"\1", row)
    cells = [""]
    depth = 0
    for piece in re.split(r"([\s,]+)", row):
        is_separator = not piece.replace(",", " ").strip()
        if is_separator and depth == 0:
            cells.append("")
        else:
            cells[-1] += piece
            depth += piece.count("(") - piece.count(")")
    return [cell for cell in cells if cell]


def scalar(code: str, names: Mapping[str, Any]) -> Any:
    """The value of a name or of arithmetic on numbers. None for any other code."""
    if code in names:
        return names[code]
    python = _as_python(code)
    try:
        return _value(ast.parse(python, mode="eval").body, names)
    except (ArithmeticError, KeyError, MemoryError, RecursionError, SyntaxError, TypeError, ValueError):
        return None


def _as_python(code: str) -> str:
    """The same arithmetic on one line, with every number a float and with Python's sign for a power."""
    code = _NUMBER.sub(lambda number: repr(float(number[0].lower().replace("d", "e"))), code)
    code = " ".join(code.split())
    return re.sub(r"\.?\^", "**", code)


def _value(node: ast.expr, names: Mapping[str, Any]) -> float:
    match node:
        case ast.Constant(float(number)):
            return number
        case ast.Name() | ast.Attribute():
            name = ast.unparse(node)
            value = names[name] if name in names else _CONSTANTS[name]
            if not isinstance(value, int | float):
                raise TypeError(f"{name} is no number")
            return float(value)
        case ast.UnaryOp(sign, operand):
            return _OPERATORS[type(sign)](_value(operand, names))
        # MATLAB reads a^b^c from the left, and Python from the right.
        case ast.BinOp(left, sign, right) if not (isinstance(sign, ast.Pow) and "**" in ast.unparse(right)):
            return _OPERATORS[type(sign)](_value(left, names), _value(right, names))
        case ast.Call(ast.Name(function), [argument], []):
            return float(_FUNCTIONS[function](_value(argument, names)))
    raise ValueError
