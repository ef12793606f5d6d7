"""Every number that a module names says why it has its size."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
SOURCE = "analysis", "devices", "plans", "profiles", "simulators"


def is_number(node):
    """Say whether an expression is a number, a tuple of numbers, or arithmetic on one."""
    match node:
        case ast.Constant(value=value):
            return type(value) in (int, float)
        case ast.UnaryOp(operand=operand):
            return is_number(operand)
        case ast.BinOp(left=left, right=right):
            return is_number(left) or is_number(right)
        case ast.Tuple(elts=items) | ast.List(elts=items):
            return any(map(is_number, items))
        case ast.Call(func=ast.Attribute(value=ast.Name(id="np" | "math")), args=arguments):
            return any(map(is_number, arguments))
    return False


def unexplained(text):
    """Yield the line numbers of the constants that have no comment and no docstring."""
    lines, body = text.splitlines(), ast.parse(text).body
    for node, following in zip(body, [*body[1:], None], strict=False):
        if not (isinstance(node, ast.Assign | ast.AnnAssign) and is_number(node.value)):
            continue
        above = node.lineno > 1 and lines[node.lineno - 2].startswith("#")
        beside = any("  # " in line for line in lines[node.lineno - 1 : node.end_lineno])
        below = isinstance(following, ast.Expr) and isinstance(following.value, ast.Constant)
        if not (above or beside or below):
            yield node.lineno


def test_a_bare_number_is_found_and_an_explained_one_is_not():
    text = 'A = 3\n# why\nB = 2\nC = 1  # why\nD = -1e3, 4\nE = 5\n"""Why."""\nF = "text"\n'
    assert list(unexplained(text)) == [1, 5]


@pytest.mark.parametrize("folder", SOURCE)
def test_every_constant_has_a_reason(folder):
    files = sorted((ROOT / folder).rglob("*.py"))
    bare = [
        f"{file.relative_to(ROOT)}:{line}"
        for file in files
        for line in unexplained(file.read_text(encoding="utf-8"))
    ]
    assert files
    assert not bare, "say in a comment why each of these has its size"
