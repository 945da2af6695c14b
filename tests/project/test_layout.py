"""The crate's imports run one way. import-linter holds the package to the same."""

import graphlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
CRATE = ROOT / "rust/sketchlsq/src"


def module_of(file):
    parts = file.relative_to(CRATE).with_suffix("").parts
    return parts[:-1] if parts[-1] in ("mod", "lib") else parts


FILES = {module_of(file): file for file in CRATE.rglob("*.rs") if file.stem != "testing"}


def imports(module):
    """The modules that one names, outside its comments and its tests."""
    code = FILES[module].read_text(encoding="utf-8").partition("#[cfg(test)]\nmod tests")[0]
    code = re.sub(r"//.*", "", code)
    for start, path, group in re.findall(
        r"(?<!\$)\b(crate|super)((?:::\w+)*)(?:::\{(.*?)\})?", code, re.S
    ):
        base = (*(module[:-1] if start == "super" else ()), *path.split("::")[1:])
        for name in re.findall(r"\w+", group) or [""] * bool(path):
            full = (*base, name)
            found = next(full[:n] for n in range(len(full), -1, -1) if full[:n] in FILES)
            if found != module and FILES[module].stem != "mod":
                yield found


@pytest.mark.parametrize("parent", [(), ("solve",)], ids=["crate", "solve"])
def test_a_module_imports_only_from_those_declared_above_it(parent):
    order = re.findall(r"^(?:pub )?mod (\w+);", FILES[parent].read_text(encoding="utf-8"), re.M)
    depth = len(parent)
    inside = [module for module in FILES if module[:depth] == parent and module != parent]
    edges = [(user, used) for user in inside for used in imports(user) if used in inside]
    assert len(edges) > 50
    assert [e for e in edges if order.index(e[1][depth]) > order.index(e[0][depth])] == []


def test_no_files_import_each_other():
    graph = {module: set(imports(module)) for module in FILES if module}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) >= len(graph)


def test_only_the_finishing_step_gives_a_verdict():
    """Others may declare the two fields, read them, or copy them to a result."""
    patterns = {
        CRATE / "solve": ("*.rs", r"(?<!pub )\b(converged|residual_bound)(:|,| =) "),
        ROOT / "python/sketchlsq/_solvers": (
            "*.py",
            r"\b(converged|residual_bound)=|\.(converged|residual_bound) = ",
        ),
    }
    setters = set()
    for folder, (files, pattern) in patterns.items():
        for file in folder.rglob(files):
            if re.search(pattern, re.sub(r"(//|``).*", "", file.read_text("utf-8"))):
                setters.add(file.relative_to(folder).as_posix())
    assert setters == {
        "finish/verdict.rs",
        "finish/report.rs",
        "verdict.py",
        "finish.py",
        "batch/fits.py",
    }


def test_measured_evidence_comes_only_from_the_one_tolerance():
    """Others may match on it."""
    builders = {
        module
        for module, file in FILES.items()
        if re.search(
            r"(Evidence|Self)::Measured(?! *(\||=>))",
            file.read_text("utf-8").partition("#[cfg(test)]\nmod tests")[0],
        )
    }
    assert builders == {("solve", "evidence")}


def test_no_folder_is_crowded():
    folders = [*(CRATE / "solve").glob("**"), *(ROOT / "python/sketchlsq/_solvers").glob("**")]
    counts = {f: len([*f.glob("*.rs"), *f.glob("*.py")]) for f in folders}
    assert len(counts) > 10 and max(counts.values()) <= 13


def test_few_files_lie_loose():
    package = ROOT / "python/sketchlsq"
    loose = [file for file in package.iterdir() if file.suffix in (".py", ".pyi", ".typed")]
    assert len(list(CRATE.glob("*.rs"))) <= 4 and len(loose) <= 8


def test_the_page_on_architecture_agrees_with_the_tree():
    """Each path in it exists, and each top module is in it."""
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    paths = set(re.findall(r"`([\w/-]+(?:/|\.rs|\.py))`", page))
    package = ROOT / "python/sketchlsq"
    tree = [*(ROOT / "rust").rglob("*"), *package.rglob("*"), package]
    names = [path.as_posix() + "/" * path.is_dir() for path in tree]
    assert [path for path in paths if not any(n.endswith("/" + path) for n in names)] == []

    named = {part.partition(".")[0] for path in paths for part in path.split("/")}
    modules = [*CRATE.iterdir(), *(CRATE / "solve").iterdir(), *package.glob("[!.]*")]
    unnamed = {path.name.partition(".")[0] for path in modules} - named
    assert unnamed <= {"lib", "mod", "testing", "py", "_core", "__init__", "__pycache__"}
