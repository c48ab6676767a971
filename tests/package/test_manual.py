"""The code in the manual, the README, the docstrings and the gallery runs."""

import doctest
import importlib
import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from nbclient import NotebookClient
from nbformat import v4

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
        if "sksurv" in block:
            pytest.importorskip("sksurv")
        exec(compile(block, str(page), "exec"), namespace)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings}


def test_links_lead_to_pages_and_headings():
    for page in PAGES:
        text = re.sub(r"(?ms)^```python.*?^```", "", page.read_text("utf-8"))
        for link in re.findall(r"\]\((?!http)([^)]+)\)", text):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            if "auto_examples" in path:  # the build makes these from the gallery
                name = "GALLERY_HEADER.rst" if "index" in path else f"{target.stem}.py"
                target = ROOT / "examples/gallery" / name
            assert target.exists(), (page.name, link)
            assert not anchor or anchor in anchors(target), (page.name, link)


@pytest.mark.parametrize("name", PUBLIC_OBJECTS)
def test_public_objects_are_documented_and_their_examples_hold(name):
    assert PUBLIC_OBJECTS[name].__doc__
    assert re.search(rf"^ +{name}$", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    runner = doctest.DocTestRunner(optionflags=flags)
    for test in doctest.DocTestFinder().find(PUBLIC_OBJECTS[name], name, globs={}):
        assert runner.run(test).failed == 0


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("examples/gallery/plot_*.py")), ids=lambda p: p.stem
)
def test_gallery_examples_draw_without_warnings(path, monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: plt.gcf().canvas.draw())
    runpy.run_path(str(path))
    assert plt.gcf().axes


def test_a_notebook_shows_progress_and_figures(monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    example = (ROOT / "examples/gallery/plot_select_variables.py").read_text("utf-8")
    cells = [example, "model.set_params(grouplassoplcv__verbose=1).fit(train, y_train)"]
    notebook = v4.new_notebook(cells=[v4.new_code_cell(cell) for cell in cells])
    NotebookClient(notebook, timeout=300).execute()
    outputs = [output for cell in notebook.cells for output in cell.outputs]
    printed = "".join(output.get("text", "") for output in outputs)
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert "\rGroupLassoPLCV" in printed
    assert "Warning" not in printed


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_quick_start_prints_scores_and_gaps(capsys):
    runpy.run_path(str(ROOT / "examples/quickstart.py"), run_name="__main__")
    output = capsys.readouterr().out
    assert re.search(r"SetSVCCV.*accuracy.*gap.*GroupLassoPL.*gap", output, re.S)
