"""Prints the path of each installed module that a Python script needs.

Those are the modules that it imports, and all of the distributions that those
require. None of them is run.
"""

import ast
import importlib.metadata
import importlib.util
import os
import re
import sys
from collections.abc import Iterator


def imported_by(script: str) -> Iterator[str]:
    with open(script, "rb") as file:
        tree = ast.parse(file.read())
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level == 0:
            yield (node.module or "").partition(".")[0]


def paths_of_module(name: str) -> Iterator[str]:
    spec = importlib.util.find_spec(name)
    if spec and spec.submodule_search_locations:
        yield from spec.submodule_search_locations
    elif spec and spec.has_location and spec.origin:
        yield spec.origin


def plain(distribution: str) -> str:
    return re.sub(r"[-_.]+", "-", distribution).lower()


def with_requirements(modules: set[str]) -> set[str]:
    owners = importlib.metadata.packages_distributions()
    pending = [owner for module in modules for owner in owners.get(module, [])]
    seen: set[str] = set()
    while pending:
        name = plain(pending.pop())
        if name in seen:
            continue
        seen.add(name)
        try:
            required = importlib.metadata.requires(name) or []
        except importlib.metadata.PackageNotFoundError:
            continue
        for line in required:
            if "extra" not in line:
                pending.append(re.split(r"[^\w.-]", line)[0])
    return modules | {
        module
        for module, names in owners.items()
        if seen & set(map(plain, names))
    }


def main(script: str) -> None:
    sys.path.insert(0, os.path.dirname(os.path.realpath(script)))
    modules = set(imported_by(script))
    if sys.version_info >= (3, 10):
        modules = with_requirements(modules - sys.stdlib_module_names)
    for module in sorted(filter(str.isidentifier, modules)):
        for path in paths_of_module(module):
            print(path)
    # A virtual environment is known by this file.
    print(os.path.join(sys.prefix, "pyvenv.cfg"))


main(sys.argv[1])
