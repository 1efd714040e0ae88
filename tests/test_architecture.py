"""What docs/architecture.md says of the code."""

import ast
import graphlib
import inspect
import re
from pathlib import Path

import pytest
from test_reference import PUBLIC

import williams_doe as wd

PACKAGE = Path(wd.__file__).parent
LAYERS = """
    _core _algebra _runs _regions _models _files _criteria _constructions _catalog _experiment
    _evaluation _analysis _plots plot _report _cli _released _pyinstaller __init__ __main__
""".split()  # noqa: SIM905
TREES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py")
}


def imports(module):
    """Each module of ours that it imports from, even inside a function, with the name taken."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("williams_doe."):
            origin = node.module.removeprefix("williams_doe.")
            for name in (alias.name for alias in node.names):
                yield f"{origin}.{name}" if f"{origin}.{name}" in TREES else origin, name


def test_imports_run_one_way():
    for module in TREES:
        for origin, name in imports(module):
            assert LAYERS.index(origin.split(".")[0]) <= LAYERS.index(module.split(".")[0]), module
            assert not name.startswith("_"), module


def test_no_modules_import_each_other():
    graph = {module: {origin for origin, _ in imports(module)} for module in TREES}
    assert len([*graphlib.TopologicalSorter(graph).static_order()]) >= len(TREES)


def test_a_private_attribute_stays_in_its_module():
    of_python = {"_replace", "_asdict", "_fields", "_getframe", "_exit"}
    for module, tree in TREES.items():
        nodes = list(ast.walk(tree))
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        own |= {node.id for node in nodes if isinstance(node, ast.Name)}
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        own |= {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
        used = {node.attr for node in attributes if re.match("_[a-z]", node.attr)}
        assert used <= own | of_python, module


def test_only_the_reader_sees_cells():
    for module in (module for module in TREES if not module.startswith("_files")):
        assert not {name for _, name in imports(module)} & {"Grid", "open_grid", "read_grid"}


def test_one_solver_and_one_driver():
    def users(word):
        return {module for module, tree in TREES.items() if word in ast.unparse(tree)}

    assert users("linalg.qr") | users("lstsq") == {"_models.least_squares"}
    assert users("chain_seed") == {"_constructions.chains"}
    assert users("filterwarnings") == {"_files.workbook"}  # which silences openpyxl


@pytest.mark.parametrize("name", [n for n in PUBLIC if not n.endswith(("Error", "Warning"))])
def test_public_arguments_have_real_types(name):
    for argument in inspect.signature(PUBLIC[name]).parameters.values():
        assert str(argument.annotation) not in ("Any", "typing.Any"), argument
