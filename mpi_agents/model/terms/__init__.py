"""Objective terms, each with its value and a subgradient."""

from mpi_agents.model.terms.base import Function, SmoothTerm, Sum, Term
from mpi_agents.model.terms.nonsmooth import L1, L2, Absolute, Hinge, MaxAffine, RowTerm
from mpi_agents.model.terms.smooth import (
    Constant,
    Huber,
    LeastSquares,
    Linear,
    Logistic,
    Quadratic,
    Softmax,
    SquaredL2,
)

TERMS: dict[str, type[Term]] = {
    "constant": Constant,
    "linear": Linear,
    "quadratic": Quadratic,
    "l1": L1,
    "l2": L2,
    "squared_l2": SquaredL2,
    "least_squares": LeastSquares,
    "absolute": Absolute,
    "huber": Huber,
    "logistic": Logistic,
    "softmax": Softmax,
    "hinge": Hinge,
    "max_affine": MaxAffine,
}

__all__ = [
    "L1", "L2", "TERMS", "Absolute", "Constant", "Function", "Hinge", "Huber", "LeastSquares",
    "Linear", "Logistic", "MaxAffine", "Quadratic", "RowTerm", "SmoothTerm", "Softmax", "SquaredL2",
    "Sum", "Term",
]  # fmt: skip
