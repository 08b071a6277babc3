"""Evaluate, compare and solve the Python expressions in Builder's fields."""

import ast
import copy
from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from types import CodeType, SimpleNamespace
from typing import Any

import numpy as np

from phasekit.core.design.protocol import Trial
from phasekit.core.design.psyexp import Design, members_read, names_read

OWNERS = ("trial", "settings")
UNKNOWN: Any = object()
_CLOCK = ("frameN", "frameDur")
_HARMLESS_CALLS = {"frames", "abs", "bool", "float", "int", "len", "max", "min", "round", "str"}


class Expression:
    """The Python expression in a field, with simple variables from Code components substituted.

    `members` are the `settings.NAME` and `trial.NAME` that it reads.
    """

    def __init__(self, tree: ast.expr, variables: Mapping[str, ast.expr]) -> None:
        self.tree = _Substitution(variables).visit(copy.deepcopy(tree))
        self.source = ast.unparse(self.tree)
        self.names = names_read(self.tree)
        self.members = [f"{o}.{name}" for o in OWNERS for name in members_read(self.tree, o)]

    @cached_property
    def _code(self) -> CodeType | None:
        return compile(self.source, "<field>", "eval") if is_harmless(self.tree) else None

    def value(self, names: Mapping[str, Any]) -> Any:
        """Return the value, or `UNKNOWN` if evaluating it fails or could have a side effect."""
        if self._code is None:
            return UNKNOWN
        try:
            return eval(self._code, dict(names))
        except Exception:  # The original may read a setting that an older fork never had.
            return UNKNOWN

    def solve(self, shown: Any, names: Mapping[str, Any], keep: list[str]) -> dict[str, Any]:
        """Return the values of its members that would give `shown`, where that is unambiguous.

        Members in `keep` are changed only if no other could be.
        """
        if self.members == [self.source]:
            if np.isscalar(self.value(names)) and isinstance(shown, list | tuple):
                return {self.source: shown[0]} if shown and same(shown, shown[0]) else {}
            return {self.source: shown}
        if isinstance(self.tree, ast.Tuple | ast.List):
            return self._solve_each(self.tree.elts, shown, names, keep)
        free = [member for member in self.members if member not in keep] or self.members
        if isinstance(shown, str):
            only_text = len(free) == 1 and free[0].startswith("settings.text")
            return {free[0]: shown} if only_text else {}
        roots = {member: self._root(member, shown, names) for member in free}
        roots = {member: root for member, root in roots.items() if root is not None}
        return roots if len(roots) == 1 else {}

    def _solve_each(
        self, items: list[ast.expr], shown: Any, names: Mapping[str, Any], keep: list[str]
    ) -> dict[str, Any]:
        values = shown if isinstance(shown, list | tuple) else [shown] * len(items)
        if len(values) != len(items):
            return {}
        found: dict[str, Any] = {}
        for item, value in zip(items, values, strict=True):
            for member, root in Expression(item, {}).solve(value, names, keep).items():
                if not same(found.setdefault(member, root), root):
                    return {}
        return found

    def _root(self, member: str, shown: Any, names: Mapping[str, Any]) -> float | None:
        """Solve for one member, if the expression is linear in it."""
        start = member_value(member, names)
        if not _is_number(start) or not _is_number(shown):
            return None

        def at(x: float) -> Any:
            return self.value(_with(names, member, x))

        here, there = at(start), at(start + 0.125)
        if not (_is_number(here) and _is_number(there)) or here == there:
            return None
        root = start + 0.125 * (shown - here) / (there - here)
        return round(float(root), 6) + 0.0 if same(at(root), shown) else None


def variables_of(design: Design) -> dict[str, ast.expr]:
    """Return the variables that Code components set in just one place, to a plain expression."""
    trees = [entry.tree for part, entry in design.fields() if part.kind == "Code"]
    counts = Counter(name for tree in trees for name in names_set(tree))
    found: dict[str, ast.expr] = {}
    for statement in (statement for tree in trees for statement in tree.body):
        match statement:
            case ast.Assign([ast.Name(name)], value) if counts[name] == 1 and is_harmless(value):
                # A list may be filled later, and a component's attribute may change.
                stable = names_read(value) <= {*OWNERS, *_HARMLESS_CALLS, *found, *_CLOCK}
                if stable and not isinstance(value, ast.List | ast.Dict | ast.Set):
                    found[name] = _Substitution(found).visit(copy.deepcopy(value))
    return found


def names_set(tree: ast.AST) -> list[str]:
    """Return each name that this code assigns or defines, once per assignment."""
    names = []
    for node in ast.walk(tree):
        match node:
            case ast.Name(name, ast.Store()) | ast.arg(name) | ast.ClassDef(name):
                names.append(name)
            case ast.FunctionDef(name):
                names.append(name)
            case ast.alias(name, alias):
                names.append(alias or name.partition(".")[0])
    return names


def is_harmless(tree: ast.AST) -> bool:
    """Whether evaluating the code has no side effect. A random draw, for example, has one."""
    calls = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
    assigns = any(isinstance(node, ast.NamedExpr) for node in ast.walk(tree))
    return not assigns and all(ast.unparse(call) in _HARMLESS_CALLS for call in calls)


def member_value(member: str, names: Mapping[str, Any]) -> Any:
    owner, _, name = member.partition(".")
    return getattr(names.get(owner), name, UNKNOWN)


def same(a: Any, b: Any, within: float = 1e-5) -> bool:
    """Whether two numbers, texts or lists are equal. As in a size, `1` equals `(1, 1)`."""
    if a is None or b is None:
        return a is b
    try:
        return bool(np.allclose(np.asarray(a, float), np.asarray(b, float), 1e-5, within))
    except (TypeError, ValueError):
        if isinstance(a, list | tuple) and isinstance(b, list | tuple):
            return len(a) == len(b) and all(map(same, a, b))
        return str(a).strip() == str(b).strip()


def _is_number(value: Any) -> bool:
    number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
    return number and bool(np.isfinite(value))


def _with(names: Mapping[str, Any], member: str, value: float) -> dict[str, Any]:
    owner, _, name = member.partition(".")
    changed = {**dict(names[owner]), name: value}
    return {**names, owner: Trial(changed) if owner == "trial" else SimpleNamespace(**changed)}


class _Substitution(ast.NodeTransformer):
    def __init__(self, variables: Mapping[str, ast.expr]) -> None:
        self._variables = variables

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self._variables.get(node.id, node)
