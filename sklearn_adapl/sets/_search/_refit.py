"""Fits the chosen pipeline on all the sets."""

from typing import Any

from scipy import sparse
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing

from ..._common.arrays import Floats, Indices
from ..._common.feature_names import match_features
from ..._set_data._forms import as_collection, as_table, split_rows
from ..._set_data._long_tables import make_sets
from ..._set_data._passes import LoadedSets, SetStream
from ..._set_data._sets import Sets
from ...svm import MultipleInstanceSVC, PointwiseTransformer
from .._embedding import SetEmbedding
from ._run import Choice
from ._scaling import Scaling


def refit_in_memory(
    pipeline: Pipeline, X: Any, sets: Sets, y: Any, weights: Floats, present: Indices
) -> bool:
    """Fit on ``X`` as the user holds it, so that the pipeline knows the columns.

    Say whether the last step converged.
    """
    if sets.grouping is not None:
        X = make_sets(X, sets.grouping.ids)
    elif (collection := as_collection(X)) is not None:
        X = collection
    else:
        X = sets.points if sparse.issparse(X) else as_table(X)
    if len(present) < sets.n_sets:
        X = _safe_indexing(X, present)
    for _, step in pipeline.steps[:-1]:
        X = step.fit_transform(X)
    return pipeline[-1]._fit(X, y[present], weights[present], None)[2].finished


def refit_by_passes(
    pipeline: Pipeline, choice: Choice, stream: SetStream, y: Any, weights: Floats
) -> bool:
    """Do the same for large sets. What the search has found of them is used again."""
    *steps, model = (step for _, step in pipeline.steps)
    sample, shortlist, names = choice.sample, choice.shortlist, stream.outline.named
    pointwise = [one for one in steps if isinstance(one, PointwiseTransformer)]
    for step in pointwise:
        step.transformer_ = clone(step.transformer)
    scaling = Scaling.of(pipeline)._replace(scaler=choice.pipeline["scale"].transformer)
    pipeline["scale"].transformer_ = scaling.scaler
    changes = [scaling.transform]
    if scaling.tails is not None:
        pipeline["compress"].transformer_.fit(names)
    if "landmarks" in pipeline.named_steps:
        images = pipeline["landmarks"].transformer_
        changes.append(images.fit(scaling.transform(sample.points)).transform)
    for step in pointwise:
        step.n_features_in_, step._fitted_on_sets = names.shape[1], True
    match_features(pointwise[0], names)
    match_features(pointwise[0].transformer_, names)
    for change in changes:
        stream = stream.changed(change)
        shortlist = shortlist and shortlist._replace(points=change(shortlist.points))

    if isinstance(model, MultipleInstanceSVC):
        by_sample = stream.outline.per_sample
        y, weights = by_sample(y), by_sample(weights)
        return model._fit_stream(stream, y, weights, shortlist)[2].finished
    embeddings = [one for one in steps if isinstance(one, SetEmbedding)]
    if not embeddings:  # a model on points was asked for by name
        batches = stream.map_sets(_as_list, "reading")
        return model._fit_silently(
            LoadedSets(s for b in batches for s in b), y, weights
        )
    rows = embeddings[0]._fit_stream(stream)._embed_stream(stream)
    for later in embeddings[1:]:
        rows = later.fit_transform(rows)
    return model._fit_silently(rows, y, weights)


def _as_list(sets: Sets, numbers: Indices) -> list[Any]:
    return split_rows(sets.points, sets.pointers)
