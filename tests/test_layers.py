"""The architecture: imports point down, and each package keeps its private names to itself."""

import ast
import graphlib
import subprocess
import sys
from collections import Counter, defaultdict
from importlib import metadata
from pathlib import Path

import pytest

import openmdao_uq as uq

PACKAGE = Path(uq.__file__).parent
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in sorted(PACKAGE.rglob("*.py"))
    if path.parent != PACKAGE
}
LAYERS = [
    ("core",),
    ("inputs",),
    ("surrogates",),
    ("propagation",),
    ("methods",),
    ("storage",),
    ("report",),
    ("results",),
    ("runs",),
    ("drivers",),
    ("components",),
    ("cli",),
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}


def imports(module):
    """Dotted names; ours are relative to the package, and start with a dot."""
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = ["", *module.split(".")[: -node.level]] if node.level else []
            base += [node.module] if node.module else []
            yield from (".".join([*base, alias.name]) for alias in node.names)


def height(name):
    return HEIGHT[name.lstrip(".").split(".")[0]]


def test_imports_point_down():
    for module in MODULES:
        for name in imports(module):
            if name.startswith(".") and name != ".__version__":
                assert height(name) <= height(module), f"{module} imports {name}"
            elif name.split(".")[0] in ("openmdao", "mpi4py"):
                assert height(module) >= HEIGHT["runs"], f"{module} imports {name}"
            elif name.startswith("openmdao_uq"):
                assert height(module) == HEIGHT["cli"], f"{module} imports {name}"


def imported_modules(module):
    """Our own, with those that are imported inside functions or only for type checking."""
    for name in [name[1:] for name in imports(module) if name.startswith(".")]:
        owner = name.rpartition(".")[0]
        candidates = (name, f"{name}.__init__", owner, f"{owner}.__init__")
        yield from [candidate for candidate in candidates if candidate in MODULES][:1]


def package(module):
    """Each method counts as a package of its own."""
    first, second, *_ = module.split(".")
    return f"{first}.{second}" if first == "methods" and not second.startswith("_") else first


def test_there_are_no_cycles_among_modules_or_packages():
    modules, packages = {m: set(imported_modules(m)) for m in MODULES}, defaultdict(set)
    for module, others in modules.items():
        packages[package(module)] |= set(map(package, others)) - {package(module)}
    for graph in (modules, packages):
        assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_a_method_imports_only_what_another_exports():
    for module in [name for name in MODULES if package(name).startswith("methods.")]:
        for other in imported_modules(module):
            if package(other).startswith("methods.") and package(other) != package(module):
                assert other == f"{package(other)}.__init__", f"{module} imports {other}"


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in ("_replace", "_asdict")


def test_no_package_uses_the_private_names_of_another():
    members = defaultdict(set)
    for module, tree in MODULES.items():
        for owner in [node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]:
            members[package(module)] |= set(defined_in(owner))
    for module in [name for name in MODULES if not name.startswith("runs._openmdao.")]:
        for node in ast.walk(MODULES[module]):
            if isinstance(node, ast.Attribute) and is_private(node.attr):
                inherited = ast.unparse(node.value) in ("self", "cls", "super()", "os", "sys")
                assert inherited or node.attr in members[package(module)], (module, node.attr)
        for name in [name[1:] for name in imports(module) if name.startswith(".")]:
            is_module = name in MODULES or f"{name}.__init__" in MODULES
            assert is_module or not is_private(name.rpartition(".")[2]), (module, name)


def defined_in(owner):
    for node in ast.walk(owner):
        if isinstance(node, ast.FunctionDef):
            yield node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) == "self":
            yield from [node.attr] if isinstance(node.ctx, ast.Store) else []


def test_no_two_classes_have_one_name():
    classes = [n for tree in MODULES.values() for n in tree.body if isinstance(n, ast.ClassDef)]
    counts = Counter(node.name for node in classes if not is_private(node.name))
    assert not [name for name, count in counts.items() if count > 1]


def test_private_attributes_of_openmdao_are_used_in_one_module():
    ours = set()
    for tree in MODULES.values():
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                ours.add(node.name)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                ours.add(node.id)
            elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                ours |= {node.attr} if ast.unparse(node.value) == "self" else set()
    for module in [name for name in MODULES if not name.startswith("runs._openmdao.")]:
        attributes = [n for n in ast.walk(MODULES[module]) if isinstance(n, ast.Attribute)]
        used = {n.attr for n in attributes if ast.unparse(n.value) not in ("os", "sys")}
        foreign = {name for name in used - ours if name.startswith("_") and not name.endswith("__")}
        assert not foreign - {"_replace", "_asdict"}, module  # those of named tuples
        assert not [n for n in imports(module) if n.startswith("openmdao.") and "._" in n], module


def test_importing_and_plugging_in_stay_light():
    code = (
        "import sys, openmdao_uq, openmdao_uq.cli._parser\n"
        "assert not {'numpy', 'openmdao'} & set(sys.modules)\n"
        "import openmdao_uq.drivers._report\n"
        "assert 'openmdao_uq.inputs' not in sys.modules\n"
        "import openmdao.api\n"
        "theirs = set(sys.modules)\n"
        "[getattr(openmdao_uq, name) for name in openmdao_uq.__all__]\n"
        "assert not {'matplotlib.pyplot', 'openpyxl', 'distributed'} & set(sys.modules) - theirs\n"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("name", uq.__all__)
def test_every_public_name_is_documented_and_registered(name):
    assert getattr(uq, name).__doc__
    pages = (Path(__file__).parents[1] / "docs" / "reference").glob("*.md")
    assert any(f"## {name}\n\n```{{eval-rst}}" in page.read_text("utf-8") for page in pages)
    if name.endswith(("Driver", "Comp", "Group", "Surrogate")):
        points = metadata.distribution("openmdao-uq").entry_points
        assert getattr(uq, name) in [point.load() for point in points]
