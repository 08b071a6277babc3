"""A form of a study's Python code that stays the same when only its phasekit imports change."""

import ast
import contextlib
import pkgutil
from collections import Counter
from types import ModuleType


def code_meaning(source: str, *, is_whole: bool = True) -> str:
    """Return a text that is equal, within this process, for two pieces of code that do the same.

    Comments, docstrings, layout and the type hints of functions do not count. Nor does the path
    of an import from phasekit, since an old name and a declared name give the same object.
    If the code is not a whole file, other code may use what it imports, so those names count too.

    Raises
    ------
    SyntaxError
        If the text is not Python.
    """
    tree = ast.parse(source)
    resolver = _Resolver(tree)
    offered = {} if is_whole else resolver.imported
    return ast.dump(resolver.visit(tree)) + str(sorted((k, id(v)) for k, v in offered.items()))


class _Resolver(ast.NodeTransformer):
    """Drops the top-level imports from phasekit, and names what they gave by its identity."""

    def __init__(self, tree: ast.Module) -> None:
        self.imported: dict[str, object] = {}
        bound = _bindings(tree)
        for node in list(tree.body):
            if isinstance(node, ast.ImportFrom) and str(node.module).split(".")[0] == "phasekit":
                node.names = [one for one in node.names if not self._take(node, one, bound)]
                if not node.names:
                    tree.body.remove(node)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        node.returns = None
        return self.generic_visit(node)

    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        return None if isinstance(node.value, ast.Constant) else self.generic_visit(node)

    def visit_arg(self, node: ast.arg) -> ast.AST:
        return ast.arg(node.arg)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return _identity(self.imported[node.id]) if node.id in self.imported else node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        """Make `circular.wrap_deg` the same as `wrap_deg`."""
        if isinstance(node.value, ast.Name) and node.value.id in self.imported:
            owner = self.imported[node.value.id]
            if isinstance(owner, ModuleType) and hasattr(owner, node.attr):
                return _identity(getattr(owner, node.attr))
        return self.generic_visit(node)

    def _take(self, node: ast.ImportFrom, alias: ast.alias, bound: Counter[str]) -> bool:
        name = alias.asname or alias.name
        if bound[name] > 1:  # The code gives this name another meaning too.
            return False
        for path in (f"{node.module}:{alias.name}", f"{node.module}.{alias.name}"):
            with contextlib.suppress(ImportError, AttributeError, ValueError):
                self.imported[name] = pkgutil.resolve_name(path)
                return True
        return False


def _bindings(tree: ast.Module) -> Counter[str]:
    """Count how often each name is imported, defined or assigned."""
    bound: Counter[str] = Counter()
    for node in ast.walk(tree):
        match node:
            case ast.alias():
                bound[node.asname or node.name] += 1
            case ast.Name(name, ast.Store()) | ast.arg(name):
                bound[name] += 1
            case ast.FunctionDef(name) | ast.ClassDef(name):
                bound[name] += 1
    return bound


def _identity(thing: object) -> ast.AST:
    return ast.Name(f"<{id(thing)}>", ast.Load())
