"""The code in the manual, the README, the docstrings and the notebooks runs."""

import doctest
import importlib
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[2]
PUBLIC_MODULES = ["sklearn_adapl", "sklearn_adapl.optimize", "sklearn_adapl.network"]
PUBLIC_OBJECTS = {
    name: getattr(module, name)
    for module in map(importlib.import_module, PUBLIC_MODULES)
    for name in module.__all__
}


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if python_blocks(page)], ids=lambda p: p.name
)
def test_code_blocks_run(page):
    namespace = {"__name__": "manual"}
    for block in python_blocks(page):
        exec(compile(block, str(page), "exec"), namespace)


@pytest.mark.parametrize("name", PUBLIC_OBJECTS)
def test_public_objects_are_documented_and_their_examples_hold(name):
    assert PUBLIC_OBJECTS[name].__doc__
    assert re.search(rf"^ +{name}$", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    runner = doctest.DocTestRunner(optionflags=flags)
    for test in doctest.DocTestFinder().find(PUBLIC_OBJECTS[name], name, globs={}):
        assert runner.run(test).failed == 0


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("examples/notebooks/*.ipynb")), ids=lambda p: p.stem
)
def test_notebooks_are_stored_clean_and_run_without_warnings(path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    NotebookClient(notebook, timeout=300).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any("Warning" in output.get("text", "") for output in outputs)


def test_the_quick_start_prints_scores_and_gaps():
    command = [
        sys.executable,
        "-W",
        "error::UserWarning",
        ROOT / "examples/quickstart.py",
    ]
    output = subprocess.check_output(command, text=True)
    assert re.search(r"SetSVC.*accuracy.*gap.*GroupLassoPL.*gap", output, re.S)
