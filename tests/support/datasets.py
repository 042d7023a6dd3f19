"""Seeded data that is shaped like the public sets of the field."""

import numpy as np
from scipy import sparse
from scipy.special import log_softmax


def made_up(kind, rows, columns, per_row, seed=0):
    """Features and ±1 labels: "text" like tf-idf, "binary" like one-hot codes, or "dense"."""
    random = np.random.default_rng(seed)
    if kind == "dense":
        factors = random.normal(size=(rows, 20)) @ random.normal(size=(20, columns))
        A = np.maximum(factors / 10 + random.normal(size=(rows, columns)) / 5, 0)
    else:
        chances = 1 / np.arange(3, columns + 3)  # Zipf's law
        places = random.choice(columns, rows * per_row, p=chances / chances.sum()).astype(np.int32)
        row_of = np.repeat(np.arange(rows, dtype=np.int32), per_row)
        A = sparse.csr_array((np.ones(len(places)), (row_of, places)), shape=(rows, columns))
        A.sum_duplicates()  # SciPy 1.13.0 leaves them
        A.data[:] = 1 if kind == "binary" else np.log(A.indices + 3)
        if kind == "text":
            A.data /= np.repeat(np.sqrt((A * A).sum(axis=1)), np.diff(A.indptr))
    scores = A @ (random.normal(size=columns) * (random.random(columns) < 0.3))
    noisy = scores + scores.std() * random.normal(size=rows) / 2
    return A, np.where(noisy > np.median(noisy), 1.0, -1.0)


def made_up_classes(kind, rows, columns, per_row, classes, seed=0):
    """The same features, with labels from 0."""
    A, random = made_up(kind, rows, columns, per_row, seed)[0], np.random.default_rng([seed, 1])
    scores = A @ random.normal(size=(columns, classes))
    scores = (scores - scores.mean(axis=0)) / scores.std(axis=0)
    return A, (4 * scores + random.gumbel(size=scores.shape)).argmax(axis=1)


def softmax_objective(A, b, coefficients, intercepts=0.0):
    """The loss, and half the squares of the coefficients, which have a row for each class."""
    chances = log_softmax(A @ coefficients.T + intercepts, axis=1)
    return np.sum(coefficients**2) / 2 - chances[np.arange(len(b)), b].sum()
