"""Seeded data for the SVM benchmarks, and their objective computed in NumPy."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.datasets import make_classification
from sklearn.feature_extraction.text import TfidfTransformer

Data = tuple[Any, NDArray[np.float64]]


def noisy_labels(scores: Any, noise: float, rng: np.random.Generator) -> Any:
    scores = (scores - scores.mean()) / scores.std()
    return np.where(scores + noise * rng.standard_normal(len(scores)) > 0, 1.0, -1.0)


def gaussian(n_points: int, n_features: int, *, unit_rows: bool) -> Data:
    """Standardised columns or rows of length about 1; a tenth is misclassified."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n_points, n_features))
    y = noisy_labels(X @ rng.standard_normal(n_features), 0.3, rng)
    if unit_rows:
        X /= np.sqrt(n_features)
    return X, y


def text_like(n_documents: int, n_words: int, length: int = 100) -> Data:
    """Tf-idf rows of Zipf-like words; one word in twenty bears on the label."""
    rng = np.random.default_rng(0)
    frequencies = 1 / (np.arange(n_words) + 10)
    words = rng.choice(n_words, n_documents * length, p=frequencies / frequencies.sum())
    documents = np.repeat(np.arange(n_documents), length)
    counts = sparse.csr_matrix(
        (np.ones(len(words)), (documents, words)), shape=(n_documents, n_words)
    )
    X = TfidfTransformer().fit_transform(counts)
    X.sort_indices()
    effects = rng.standard_normal(n_words) * (rng.random(n_words) < 0.05)
    return X, noisy_labels(X @ effects, 0.3, rng)


def clustered_sets(n_sets: int, size: int, n_features: int) -> Data:
    """A 3-D array of point clouds round the centres of two overlapping classes."""
    rng = np.random.default_rng(0)
    y = rng.choice([-1.0, 1.0], n_sets)
    centres = rng.standard_normal((n_sets, 1, n_features))
    centres += y[:, None, None] * 2 / np.sqrt(n_features)
    sets = rng.standard_normal((n_sets, size, n_features))
    sets *= 0.3  # in place, for the memory benchmark
    sets += centres
    return sets, y


def curved(n_points: int, n_features: int) -> Data:
    """Standardised clusters that no plane separates."""
    X, y = make_classification(
        n_points, n_features, n_informative=n_features // 2, flip_y=0.05, random_state=0
    )
    return np.ascontiguousarray((X - X.mean(axis=0)) / X.std(axis=0)), 2.0 * y - 1


def objective(norm_squared: float, scores: Any, y: Any, C: float) -> float:
    """``scores`` has one row per set, or one number per one-point set."""
    margins = (y[:, None] * scores.reshape(len(y), -1)).min(axis=1)
    return float(0.5 * norm_squared + C * np.maximum(1 - margins, 0).sum())


def lower_bound(model: Any, inner: Any) -> float:
    """Return the dual objective of a fitted ``SetSVC``, given its kernel function."""
    weights, vectors = model.dual_coef_, model.support_vectors_
    weights = (weights.toarray() if sparse.issparse(weights) else weights).ravel()
    if inner is None:
        w = weights @ vectors
        return float(np.abs(weights).sum() - 0.5 * w @ w)
    return float(np.abs(weights).sum() - 0.5 * weights @ inner(vectors) @ weights)
