"""Cross-validation on real tables, and Poisson and Cox paths, beside the peers.

python bench_group_lasso_paths.py [lasso splines poisson cox offset entry]
    [--tolerances FILE]
"""

import argparse
import json
import logging
import statistics
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import harness
import numpy as np
import path_cases
from group_lasso_cases import ACCURACY, Floats
from path_cases import N_ALPHAS, PathCase
from sklearn.linear_model import LassoCV, lasso_path

import sklearn_adapl as ad

# A peer that misses the accuracy after this many seconds, or after as long as another
# peer needed to reach it, is not tried again.
PATIENCE = 20.0


def our_path(case: PathCase) -> Floats:
    X, labels = case.X, np.arange(case.X.shape[1]) // case.size
    if case.loss != "cox":  # the intercept is an unpenalised column of ones
        X, labels = np.column_stack([X, np.ones(len(X))]), np.append(labels, -1)
    coefs = ad.group_lasso_path(
        X,
        case.y,
        labels,
        alphas=case.alphas,
        loss=case.loss,
        ties="breslow",
        offset=case.offset,
        entry=case.entry,
    )[1]
    return coefs[: case.X.shape[1]].T


def our_search(case: PathCase) -> Floats:
    kind = ad.GroupLassoPLClassifierCV if case.loss == "log_loss" else ad.GroupLassoPLCV
    search = kind(case.size, eps=case.eps).fit(case.X, case.y)
    return search.coef_path_.reshape(-1, N_ALPHAS).T


def scikit_learn_path(case: PathCase, tol: float) -> Floats:
    y = case.y - case.y.mean()
    options = {"precompute": True, "max_iter": 10**6}
    return lasso_path(case.X, y, alphas=case.alphas, tol=tol, **options)[1].T


def scikit_learn_search(case: PathCase, tol: float) -> Any:
    search = LassoCV(alphas=case.alphas, tol=tol, max_iter=10**6)
    return search.fit(case.X, case.y)


def _adelie_arguments(case: PathCase, tol: float) -> dict[str, Any]:
    import adelie

    adelie.logger.logger.setLevel(logging.CRITICAL)
    if case.loss == "cox":
        time, event = case.y.T.copy()
        entry = np.full(len(time), -1.0) if case.entry is None else case.entry
        glm = adelie.glm.cox(entry, time, event, tie_method="breslow")
    else:
        family = adelie.glm.poisson if case.loss == "poisson" else adelie.glm.binomial
        glm = family(case.y)
    return {
        "X": case.by_columns,
        "glm": glm,
        "offsets": case.offset,
        "groups": np.arange(0, case.X.shape[1], case.size),
        "intercept": case.loss != "cox",
        "tol": tol,
        "irls_tol": tol,
        "early_exit": False,
        "progress_bar": False,
    }


def adelie_path(case: PathCase, tol: float) -> Floats:
    import adelie

    arguments = _adelie_arguments(case, tol)
    coefs = adelie.grpnet(lmda_path=case.alphas, **arguments).betas.toarray()
    return coefs if len(coefs) == N_ALPHAS else np.zeros((N_ALPHAS, case.X.shape[1]))


def adelie_search(case: PathCase, tol: float) -> Any:
    import adelie

    return adelie.cv_grpnet(min_ratio=case.eps, seed=0, **_adelie_arguments(case, tol))


def glum_path(case: PathCase, tol: float) -> Floats:
    from glum import GeneralizedLinearRegressor

    model = GeneralizedLinearRegressor(
        family="poisson",
        l1_ratio=1,
        alpha_search=True,
        alpha=case.alphas.tolist(),
        gradient_tol=tol,
    )
    return model.fit(case.by_columns, case.y).coef_path_


def skglm_path(case: PathCase, tol: float) -> Floats:
    from skglm import datafits, penalties, solvers
    from skglm.utils.data import grp_converter

    X, intercept = case.by_columns, case.loss != "cox"
    options = {"tol": tol, "fit_intercept": intercept, "max_iter": 100}
    if case.size == 1:
        datafit = datafits.Poisson() if intercept else datafits.Cox(use_efron=False)
        solver, penalty = solvers.ProxNewton(**options), penalties.L1
    else:
        indices, pointers = grp_converter(case.size, X.shape[1])
        weights = np.full(len(pointers) - 1, np.sqrt(case.size))
        datafit = datafits.PoissonGroup(pointers, indices)
        solver = solvers.GroupProxNewton(**options)
        penalty = partial(
            penalties.WeightedGroupL2,
            weights=weights,
            grp_ptr=pointers,
            grp_indices=indices,
        )
    coef, scores, coefs = np.zeros(X.shape[1] + intercept), np.zeros(len(X)), []
    for alpha in case.alphas:
        coef = solver.solve(X, case.y, datafit, penalty(alpha), coef, scores)[0]
        coefs.append(coef[: X.shape[1]].copy())
    return np.array(coefs)


def scikit_survival_path(case: PathCase, tol: float) -> Floats:
    from sksurv.linear_model import CoxnetSurvivalAnalysis
    from sksurv.util import Surv

    model = CoxnetSurvivalAnalysis(alphas=case.alphas, l1_ratio=1.0, tol=tol)
    y = Surv.from_arrays(case.y[:, 1] > 0, case.y[:, 0])
    # It may end the path early. The alphas that it skips are not held against it.
    return model.fit(case.by_columns, y).coef_.T


class Peer(NamedTuple):
    path: Callable[[PathCase, float], Floats]  # on which its tolerance is set
    default_tol: float
    has_groups: bool
    search: Callable[[PathCase, float], Any] | None = None  # timed instead, if given


PEERS = {
    "lasso": {"LassoCV": Peer(scikit_learn_path, 1e-4, False, scikit_learn_search)},
    "splines": {"cv_grpnet": Peer(adelie_path, 1e-7, True, adelie_search)},
    "poisson": {
        "adelie": Peer(adelie_path, 1e-7, True),
        "glum": Peer(glum_path, 1e-4, False),
        "skglm": Peer(skglm_path, 1e-4, True),
    },
    "cox": {
        "adelie": Peer(adelie_path, 1e-7, True),
        "scikit-survival": Peer(scikit_survival_path, 1e-7, False),
        "skglm": Peer(skglm_path, 1e-4, False),
    },
    "offset": {"adelie": Peer(adelie_path, 1e-7, True)},
    "entry": {"adelie": Peer(adelie_path, 1e-7, True)},
}


def tune_peers(peers: dict[str, Peer], case: PathCase) -> dict[str, harness.Tuned]:
    """Tighten each peer from its default, which never passes, by powers of ten."""
    found, fastest = {}, PATIENCE
    for name, peer in peers.items():
        found[name] = tuned = harness.tune(
            lambda tol, peer=peer: harness.timed(partial(peer.path, case, tol)),
            lambda result: case.worst_gap(result[0]),
            ACCURACY,
            peer.default_tol * 10.0 ** -np.arange(14),
            gave_up=lambda result, limit=fastest: result[1] > limit,
        )
        if tuned.error <= ACCURACY:
            fastest = min(fastest, tuned.seconds)
    return found


def measure(section: str, case: PathCase, known: dict[str, Any]) -> list[Any]:
    """Return a row of the table; ``known`` keeps the tuned tolerances."""
    peers = {
        name: peer
        for name, peer in PEERS[section].items()
        if peer.has_groups or case.size == 1
    }
    first_name, first = next(iter(peers.items()))
    ours = partial(our_search if first.search else our_path, case)
    if (gap := case.worst_gap(ours())) > ACCURACY:
        raise RuntimeError(f"Our relative gap on {case.name} is {gap:.3g}.")
    if "skglm" in peers:  # compile it
        harness.timed(partial(skglm_path, case.sample(), 1e-1))
    if (key := f"{section}, {case.name}") not in known:
        known[key] = tune_peers(peers, case)
    found = {name: harness.Tuned(*tuned) for name, tuned in known[key].items()}
    calls = {
        name: partial(peer.search or peer.path, case, found[name].tol)
        for name, peer in peers.items()
    }
    calls["default"] = partial(first.search or first.path, case, first.default_tol)
    # Before the timing, so that this call pays for importing the peer.
    loose = harness.timed(partial(first.path, case, first.default_tol))[0]
    times = harness.median_seconds({"ours": ours, **calls}, patience=1.0)
    passing = [name for name in peers if found[name].error <= ACCURACY]
    cells = {name: f"> {1000 * times[name]:,.0f}" for name in peers}
    cells |= {name: 1000 * times[name] for name in passing}
    fastest = min(times[name] for name in passing or [first_name])
    return [
        *(case.name, "{:,} x {:,}".format(*case.X.shape), case.size, case.eps),
        1000 * times["ours"],
        *(cells.get(name, "-") for name in PEERS[section]),
        1000 * times["default"],
        f"{case.worst_gap(loose):.0e}",
        fastest / times["ours"],
    ]


def compare(section: str, cases: Iterable[PathCase], store: Path | None) -> None:
    known = json.loads(store.read_text()) if store and store.exists() else {}
    speed_ups = []

    def rows() -> Iterator[list[Any]]:
        for case in cases:
            row = measure(section, case, known)
            speed_ups.append(row[-1])
            if store:
                store.write_text(json.dumps(known))
            yield row

    names = list(PEERS[section])
    header = ["Case", "Shape", "Group size", "eps", "Ours", *names]
    header += [f"{names[0]}, default tol", "Its gap", "Speed-up"]
    harness.print_table(f"{section}, milliseconds", header, rows())
    print(f"\nGeometric mean: {statistics.geometric_mean(speed_ups):.2f} times")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(PEERS)}")
    parser.add_argument(
        "--tolerances", type=Path, help="a file that keeps the peers' tuned tolerances"
    )
    arguments = parser.parse_args()
    print(harness.describe_machine())
    cases = {"poisson": path_cases.poisson_cases(), "cox": path_cases.cox_cases()}
    cases |= {"offset": path_cases.offset_cases(), "entry": path_cases.entry_cases()}
    if folder := harness.data_dir():
        cases["lasso"] = path_cases.lasso_cases(folder)
        cases["splines"] = path_cases.spline_cases(folder)
    for section in arguments.sections or PEERS:
        if section in cases:
            compare(section, cases[section], arguments.tolerances)


if __name__ == "__main__":
    main()
