"""What one of a query's expressions does, read from Polars' JSON form of it.

Only the forms that are listed here are accepted. Any other raises `UnknownStep`.
"""

import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from ray_repro.models.opendp.columns import ALL_RECORDS, Aggregate, Squared

Node = Any  # a part of a plan or an expression: {kind: its fields}, or a bare kind
DROPS_RECORDS = ("Filter", "DropNulls", "DropNans")
# These compute a value for each record, so they only decide what the variable is.
BY_RECORD = (
    *("Column", "Literal", "Alias", "Cast", "BinaryExpr", "Ternary", "Boolean", "FillNull"),
    *("Clip", "Cut", "Replace", "ReplaceStrict", "ToPhysical", "TemporalExpr", "StringExpr"),
)
OPERAND_FIELDS = ("input", "expr", "left", "right", "predicate", "truthy", "falsy", "by")
COUNTS = ("dp_frame_len", "dp_len", "dp_count", "dp_null_count", "dp_n_unique")


class UnknownStep(Exception):
    """Its message completes the sentence "The column ...", or "The query ..."."""


def parts(node: Node) -> tuple[str, Any]:
    """A node's kind, and its fields."""
    return (node, None) if isinstance(node, str) else next(iter(node.items()))


def operation(node: Node) -> tuple[str, list[Node]]:
    """What an expression does, and the expressions that it does that to."""
    kind, fields = parts(node)
    if kind == "Function":
        name, details = parts(fields["function"])
        return details["symbol"] if name == "FfiPlugin" else name, fields["input"]
    if kind == "Agg":
        name, operand = parts(fields)
        return name, [operand.get("input", operand)]
    if kind == "Alias":
        return kind, fields[:1]
    named = fields if isinstance(fields, dict) and kind != "Literal" else {}
    return kind, [named[name] for name in OPERAND_FIELDS if name in named]


def walk(node: Node) -> Iterator[Node]:
    """An expression and all that are within it, outermost first."""
    yield node
    for operand in operation(node)[1]:
        yield from walk(operand)


def literal(node: Node) -> Any:
    """The value of a constant; None if it is null, or is not a constant."""
    if operation(node)[0] == "Cast":
        return literal(operation(node)[1][0])
    if parts(node)[0] != "Literal":
        return None
    while isinstance(node, dict):
        node = parts(node)[1]
    return node if isinstance(node, int | float) else None


def read(column: Aggregate, node: Node, type_of: Callable[[Node], Any]) -> Aggregate:
    """`column`, with what its expression adds to the query's summary."""
    name, operands = operation(node)
    if name == "Alias":
        return read(column, operands[0], type_of)
    if name in COUNTS:
        signed = literal(operands[-1]) is True
        return replace(column, records=_counted(name, operands[0]), unsigned=not signed)
    if name in ("dp_sum", "dp_mean"):
        values, low, high = operands[:3]
        return _amount(column, values, low, high, type_of)
    if name == "noise":
        return _noised(column, operands[0], type_of)
    if name == "BinaryExpr" and node[name]["op"] == "TrueDivide" and column.summary == "mean":
        total, count = (read(column, each, type_of) for each in operands)
        if total.records == count.records and count.unsigned:
            return total
    raise UnknownStep("is computed from noisy numbers after their noise")


def _noised(column: Aggregate, exact: Node, type_of: Callable[[Node], Any]) -> Aggregate:
    """An aggregate that was written out, and then given `.dp.noise()`."""
    name, operands = operation(exact)
    if name == "Sum" and operation(operands[0])[0] == "Clip":
        values, low, high = operation(operands[0])[1]
        return _amount(column, values, low, high, type_of)
    if column.summary != "count":
        raise UnknownStep("is a sum whose bounds are not in its expression")
    counted = operands[0] if name == "Cast" else exact
    records = ALL_RECORDS if counted == "Len" else json.dumps(counted)
    return replace(column, records=records, unsigned=type_of(exact).is_unsigned_integer())


def _counted(function: str, values: Node) -> str:
    if function == "dp_frame_len":
        return ALL_RECORDS
    if function == "dp_count" and operation(values)[0] != "DropNulls":
        values = {"Function": {"input": [values], "function": "DropNulls"}}
    return _records(values) if function in ("dp_len", "dp_count") else function + json.dumps(values)


def _records(values: Node) -> str:
    """The outermost step that drops records tells which are left."""
    for node in walk(values):
        name = operation(node)[0]
        if name in DROPS_RECORDS:
            return json.dumps(node)
        if name not in BY_RECORD:
            raise UnknownStep(f"passes through a step that is not known here, {name}")
    return ALL_RECORDS


def _amount(
    column: Aggregate, values: Node, low: Node, high: Node, type_of: Callable[[Node], Any]
) -> Aggregate:
    clamp, kind = (literal(low), literal(high)), type_of(values)
    if None in clamp:
        raise UnknownStep("has bounds that are not constants in its expression")
    midpoint = sum(clamp) / 2 if kind.is_float() else int(sum(clamp) / 2)
    return replace(
        column,
        records=_records(values),
        variable=_variable(values, clamp),
        clamp=clamp,
        unsigned=kind.is_unsigned_integer(),
        missing=tuple(_replacements(values, kind, midpoint).items()),
        squares=_squared(values, kind) if column.summary == "sum" else None,
    )


def _clipped_to(values: Node) -> tuple[Any, ...] | None:
    """The bounds, if the last step clips to two constants."""
    name, operands = operation(values)
    ends = tuple(map(literal, operands[1:]))
    return ends if name == "Clip" and len(ends) == 2 and None not in ends else None


def _variable(values: Node, clamp: tuple[Any, ...]) -> str:
    """A clip to the very bounds that follow it changes nothing."""
    while _clipped_to(values) == clamp:
        values = operation(values)[1][0]
    return json.dumps([values, [float(end) for end in clamp]])


def _squared(values: Node, kind: Any) -> Squared | None:
    """OpenDP has no variance and no powers, but it can multiply a clipped variable by itself."""
    name, operands = operation(values)
    if name != "BinaryExpr" or values[name]["op"] != "Multiply" or operands[0] != operands[1]:
        return None
    if (clamp := _clipped_to(operands[0])) is None:
        return None
    unfilled = object()
    has_gaps = unfilled in _replacements(operands[0], kind, unfilled).values()
    return Squared(_variable(operands[0], clamp), has_gaps)


def _replacements(values: Node, kind: Any, default: Any) -> dict[str, Any]:
    """What each kind of missing value becomes, unless it is dropped."""
    missing = dict.fromkeys(("null", "NaN") if kind.is_float() else ("null",), default)
    node = values
    while True:  # inward, so that the step that acts first has the last word
        name, operands = operation(node)
        if name in ("DropNulls", "DropNans"):
            missing.pop("null" if name == "DropNulls" else "NaN", None)
        elif name == "FillNull":
            missing["null"] = literal(operands[1])
        elif name == "Ternary" and _fills_nan(operands):
            missing["NaN"], operands = literal(operands[2]), operands[1:]
        elif name not in ("Filter", "Alias", "Clip"):
            break
        node = operands[0]
    return missing


def _fills_nan(operands: list[Node]) -> bool:
    """Polars writes `fill_nan` as a choice between a value that is not NaN and a constant."""
    test = {"Function": {"input": [operands[1]], "function": {"Boolean": "IsNotNan"}}}
    return test in walk(operands[0])
