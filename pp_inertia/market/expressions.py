"""Evaluates a cvxpy expression of one scalar variable at many points at once, with no solver."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, multiply
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.constraints import Inequality

from pp_inertia.common.arrays import Bools, Floats

_BY_ENTRY: dict[type, Callable[..., Any]] = {
    AddExpression: lambda *terms: sum(terms),
    NegExpression: np.negative,
    multiply: np.multiply,
    DivExpression: np.divide,
}
"""The affine atoms that act on each entry alone, and so on all points at once."""


def evaluator(expression: Any) -> Callable[[Floats], Floats]:
    """From points to the expression's values, which have the points along one more, last axis."""
    shape = expression.shape
    if not expression.variables():
        value = expression.value.tolist() if shape else float(expression.value)
        constant = np.array(value, dtype=float)[..., None]
        return lambda _: constant
    if not expression.args:
        return lambda x: x
    args = [evaluator(arg) for arg in expression.args]
    if type(expression) in _BY_ENTRY:
        operation = _BY_ENTRY[type(expression)]
        return lambda x: operation(*[arg(x) for arg in args])
    if isinstance(expression, Promote):
        return lambda x: np.broadcast_to(args[0](x).ravel(), (*shape, len(x)))
    if isinstance(expression, Sum | cp.max) and not shape:
        reduce = np.add.reduce if isinstance(expression, Sum) else np.maximum.reduce
        return lambda x: reduce(args[0](x).reshape(-1, len(x)))
    if isinstance(expression, Elementwise):
        return lambda x: expression.numeric([arg(x) for arg in args])

    def point_by_point(x: Floats) -> Floats:
        columns = [np.moveaxis(arg(x) + np.zeros(len(x)), -1, 0) for arg in args]
        values = np.array([expression.numeric(list(point)) for point in zip(*columns, strict=True)], dtype=float)
        return np.moveaxis(values.reshape(len(x), *shape), 0, -1)

    return point_by_point


def domain(expression: Any) -> Callable[[Floats], Bools]:
    """Which points the expression is defined at. Elsewhere its values mean nothing: inv_pos(−1) gives −1."""
    excesses = [evaluator(limit.expr) for limit in expression.domain if isinstance(limit, Inequality)]

    def contains(x: Floats) -> Bools:
        inside = np.ones(len(x), dtype=bool)
        for excess in excesses:
            values = excess(x)
            inside &= (values <= 0).reshape(-1, values.shape[-1]).all(axis=0)
        return inside

    return contains


def magnitude(expression: Any) -> Any:
    """The value at zero if no terms cancelled, which says how large its rounding error can be."""
    if isinstance(expression, AffAtom):
        return np.abs(expression.numeric([magnitude(arg) for arg in expression.args]))
    return np.abs(evaluator(expression)(np.zeros(1))[..., 0])
