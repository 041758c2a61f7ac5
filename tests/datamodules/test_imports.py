import ast
from graphlib import TopologicalSorter

from helpers import ROOT


def test_no_module_imports_itself_in_a_circle():
    """Imports for type checking and those inside functions count too."""
    graph = {}
    for path in ROOT.glob("datamodules/**/*.py"):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        imported = graph.setdefault(module, set())
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                imported |= {node.module, *(f"{node.module}.{name.name}" for name in node.names)}
            elif isinstance(node, ast.Import):
                imported |= {name.name for name in node.names}
    assert "datamodules.base" in graph["datamodules.corpus"]
    TopologicalSorter(graph).prepare()
