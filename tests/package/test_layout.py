"""The layout that docs/architecture.md describes."""

import importlib
import re
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import sklearn_adapl

ROOT = Path(sklearn_adapl.__file__).parent
SOURCES = [path for kind in ("py", "pyx", "pxd") for path in ROOT.rglob(f"*.{kind}")]
LAYERS = [
    "engine",
    "_common",
    "_partitions",
    "_set_data",
    "svm",
    "sets",
    "group_lasso",
    "optimize",
    "network",
]
# Where a release defined each name that pickles hold. They look for it there.
RELEASED = {
    "_convergence_display": "ConvergenceDisplay",
    "group_lasso._cox_estimators": "GroupLassoPLCox GroupLassoPLCoxCV",
    "group_lasso._cv_estimators": "GroupLassoPLCV GroupLassoPLClassifierCV",
    "group_lasso._displays": "GroupNormsDisplay GroupPathDisplay",
    "group_lasso._estimators": "GroupLassoPL GroupLassoPLClassifier",
    "group_lasso._names": "groups_from_names",
    "group_lasso._path": "group_lasso_alpha_max group_lasso_path",
    "network._costs": "BPR LinkCost",
    "network._display": "NetworkFlowDisplay",
    "network._inverse_demand": "InverseDemand LinearInverseDemand",
    "network._network": "Demand Network",
    "network._result": "Equilibrium",
    "network._solve": "solve_equilibrium",
    "network._tntp": "read_flows read_network read_nodes read_trips write_flows",
    "optimize._blocks": "Block Box CappedSimplex ConvexHull ElasticNet Simplex",
    "optimize._linprog": "block_linprog",
    "optimize._minimize": "minimize",
    "optimize._polyhedron": "Polytope",
    "optimize._result": "StepState",
    "optimize._terms": "LeastSquares Quadratic Smooth",
    "sets._cv": "SetSVCCV",
    "sets._embedding": "SetEmbedding",
    "sets._regression": "SetSVRCV",
    "sets._tails": "compress_tails",
    "svm._display": "SetBoundaryDisplay",
    "svm._long_tables": "make_sets",
    "svm._multiple_instance": "MultipleInstanceSVC",
    "svm._set_svc": "SetSVC",
    "svm._set_svr": "SetSVR",
    "svm._transformer": "PointwiseTransformer",
}


def imports():
    """Yield (importer, imported) for the package's own modules."""
    for path in SOURCES:
        parts = path.relative_to(ROOT.parent).with_suffix("").parts
        module = ".".join(parts).removesuffix(".__init__")
        text = path.read_text("utf-8")
        for target in re.findall(r"^\s*from (\.+\w[\w.]*) c?import", text, re.M):
            yield module, resolve_name(target, ".".join(parts[:-1]))


def test_no_modules_import_each_other():
    graph = {}
    for importer, imported in imports():
        graph.setdefault(importer, set()).add(imported)
    assert len(list(TopologicalSorter(graph).static_order())) > 100


def test_packages_import_only_those_below_and_svm_only_as_a_whole():
    for importer, imported in imports():
        own, other = (f"{name}.".split(".")[1] for name in (importer, imported))
        if own in LAYERS and own != other:
            assert LAYERS.index(other) < LAYERS.index(own), (importer, imported)
            assert other != "svm" or imported == "sklearn_adapl.svm", importer


def test_no_name_is_given_to_two_classes():
    names = Counter(
        name
        for path in SOURCES
        if path.suffix != ".pxd"
        for name in re.findall(
            r"^(?:cdef )?class _?(\w+)", path.read_text("utf-8"), re.M
        )
    )
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize("module", RELEASED)
def test_released_names_stay_where_pickles_look_for_them(module):
    home = importlib.import_module(f"sklearn_adapl.{module}")
    for name in RELEASED[module].split():
        assert callable(getattr(home, name))
