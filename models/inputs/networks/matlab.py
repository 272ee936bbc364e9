"""The little of MATLAB that MATPOWER cases use, evaluated without running anything.

Understood are matrices, and assignments of arithmetic on numbers and on parts of those matrices,
by which distribution cases convert kW and ohms. Any other statement is refused by its line.
"""

import ast
import operator
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...core.errors import InputError

# The values that idx_bus, idx_brch and idx_gen return, in their order.
_INDEX_FUNCTIONS = {
    "idx_bus": "PQ=1 PV REF NONE BUS_I=1 BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX "
    "VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
    "idx_brch": "F_BUS=1 T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF=14 QF "
    "PT QT MU_SF MU_ST ANGMIN=12 ANGMAX MU_ANGMIN=20 MU_ANGMAX",
    "idx_gen": "GEN_BUS=1 PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS = {
    **{"sqrt": np.sqrt, "abs": np.abs, "sin": np.sin, "cos": np.cos, "tan": np.tan},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan},
}
_TOKEN = re.compile(
    r"'[^'\n]*'|\"[^\"\n]*\"|[%#][^\n]*|\.\.\.[^\n]*\n|[\[\](){};\n]|(?:[^\[\](){};\n'\"%#.]|\.(?!\.))+|."
)


def case_fields(text: str, name: str, notes: list[str]) -> dict[str, Any]:
    """The fields of the struct that a case file builds, such as `bus` and `baseMVA`."""
    names: dict[str, Any] = {"pi": np.float64(np.pi), "Inf": np.float64(np.inf)}
    for function in _INDEX_FUNCTIONS:
        names.update(_index_constants(function))
    struct, changed = "mpc", []
    for line, statement in _statements(text):
        if declared := re.match(r"function\s+(\w+)\s*=", statement):
            struct = declared[1]
            continue
        if statement.startswith("function"):
            raise InputError(f"{name} is a version 1 case: save it with savecase as version 2.")
        try:
            if _run(re.sub(rf"\b{struct}\.(?=[A-Za-z])", "case_", statement), names):
                changed.append(line)
        except (ValueError, SyntaxError, LookupError, TypeError, RecursionError, ArithmeticError):
            raise InputError(_refusal(name, line, statement)) from None
    if changed:
        lines = ", ".join(map(str, changed))
        notes.append(f"{name}: applied the statements that change its matrices (lines {lines}).")
    return {key.removeprefix("case_"): v for key, v in names.items() if key.startswith("case_")}


def _refusal(name: str, line: int, statement: str) -> str:
    shown = " ".join(statement.split())[:50]
    if re.match(r"[\w.]+\s*=\s*\[", statement):
        return f"{name}, line {line}: in {shown!r}, every row must be as many numbers as the first."
    return (
        f"{name}, line {line}: {shown!r} may change the case, and evgames runs no MATLAB: save "
        "the finished case with MATPOWER's savecase."
    )


def _index_constants(function: str) -> Iterator[tuple[str, np.float64]]:
    value = 0
    for word in _INDEX_FUNCTIONS[function].split():
        constant, _, stated = word.partition("=")
        value = int(stated) if stated else value + 1
        yield constant, np.float64(value)


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement without its comments, and the line on which it begins."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    text = re.sub(r"(?ms)^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}", lambda c: "\n" * c[0].count("\n"), text)
    line, first_line, depth = 1, 1, 0
    parts: list[str] = []
    for token in _TOKEN.findall(f"{text}\n"):
        line += token.endswith("\n")
        depth += (token in "[({") - (token in "])}")
        if token in ";\n" and depth <= 0:
            if statement := "".join(parts).strip():
                yield first_line, statement
            parts, first_line = [], line
        elif token[0] not in "%#":
            parts.append(" " if token.startswith("...") else token)
    if statement := "".join(parts).strip():
        yield first_line, statement


def _run(statement: str, names: dict[str, Any]) -> bool:
    """Whether the statement changed part of a matrix."""
    if statement in ("define_constants", "end", "return"):
        return False
    target, value = (side.strip() for side in statement.split("=", 1))
    if value in _INDEX_FUNCTIONS:
        aliases = re.findall(r"\w+|~", target)
        names.update(zip(aliases, (v for _, v in _index_constants(value)), strict=False))
    elif re.fullmatch(r"[\w.]+", target):
        names[target] = _literal(value, names)
    else:
        place = _parsed(target)
        if not isinstance(place, ast.Call) or not isinstance(place.func, ast.Name):
            raise ValueError(target)
        matrix = names[place.func.id]
        matrix[_indices(matrix, place, names)] = _evaluate(_parsed(value), names)
        return True
    return False


def _literal(value: str, names: dict[str, Any]) -> Any:
    if re.fullmatch(r"'[^']*'|\"[^\"]*\"|\{[^{}]*\}", value):
        return value.strip("'\"")
    if not re.fullmatch(r"\[[^\[\]]*\]", value):
        return np.array(_evaluate(_parsed(value), names))
    rows = [row.replace(",", " ").split() for row in re.split(r"[;\n]", value[1:-1])]
    return np.array([[_entry(cell, names) for cell in row] for row in rows if row], ndmin=2)


def _entry(cell: str, names: dict[str, Any]) -> float:
    try:
        return float(cell)
    except ValueError:
        return float(_evaluate(_parsed(cell), names))


def _parsed(expression: str) -> ast.expr:
    """MATLAB's arithmetic is Python's, but for `^`, `.*`, a bare `:` and lists without commas."""
    expression = re.sub(r"\.([*/^])", r"\1", " ".join(expression.split())).replace("^", "**")
    expression = re.sub(
        r"\[([^\]]*)\]", lambda m: f"[{','.join(re.findall('[^ ,]+', m[1]))}]", expression
    )
    expression = re.sub(r"(?<=[(,]) ?: ?(?=[,)])", "...", expression)
    return ast.parse(expression, mode="eval").body


def _evaluate(node: ast.expr, names: dict[str, Any]) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return np.float64(number)
        case ast.Name(id=name):
            return names[name]
        case ast.List(elts=entries):
            return np.array([_evaluate(entry, names) for entry in entries], dtype=float)
        case ast.UnaryOp(op=sign, operand=operand):
            return _OPERATORS[type(sign)](_evaluate(operand, names))
        case ast.BinOp(left=left, op=sign, right=right):
            sides = [np.asarray(_evaluate(side, names), dtype=float) for side in (left, right)]
            if min(side.size for side in sides) > 1 and sides[0].shape != sides[1].shape:
                raise ValueError("a matrix product")
            return _OPERATORS[type(sign)](*sides)
        case ast.Call(func=ast.Name(id=name), args=[argument]) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_evaluate(argument, names))
        case ast.Call(func=ast.Name(id=name)):
            return names[name][_indices(names[name], node, names)]
    raise ValueError(ast.dump(node))


def _indices(matrix: Any, call: ast.Call, names: dict[str, Any]) -> Any:
    axes = []
    for size, argument in zip(np.shape(matrix), call.args, strict=True):
        is_all = isinstance(argument, ast.Constant) and argument.value is Ellipsis
        chosen = np.arange(1, size + 1) if is_all else np.ravel(_evaluate(argument, names))
        if (chosen < 1).any() or (chosen % 1 != 0).any():
            raise ValueError("not an index")
        axes.append(chosen.astype(int) - 1)
    return np.ix_(*axes)
