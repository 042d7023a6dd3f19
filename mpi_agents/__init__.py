"""Distributed non-smooth convex optimisation, one agent an MPI rank.

Importing this package starts neither MPI nor NumPy: each name loads when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mpi_agents import process

if TYPE_CHECKING:
    from mpi_agents.api import (
        CODECS,
        L1,
        L2,
        METHODS,
        SETS,
        TERMS,
        Absolute,
        Affine,
        Agent,
        Algorithm,
        Ball,
        Box,
        Codec,
        Constant,
        ConvexSet,
        Coupling,
        Curvature,
        ExactMethod,
        Failure,
        Function,
        Hinge,
        Huber,
        Inbox,
        InputError,
        Intersection,
        L1Ball,
        LeastSquares,
        Linear,
        Logistic,
        MaxAffine,
        Method,
        Moment,
        Needs,
        Polyhedron,
        Projection,
        Quadratic,
        Result,
        RowTerm,
        Simplex,
        SmoothTerm,
        Softmax,
        SquaredL2,
        Sum,
        Term,
        Traffic,
        load,
        parameter,
        register,
        simulate,
        solve,
        state,
    )
    from mpi_agents.methods.admm import Admm, Coca, RelaxedAdmm
    from mpi_agents.methods.euler import Euler
    from mpi_agents.methods.local_sgd import ChocoSgd, Dsgd, Lead, Proxskip
    from mpi_agents.methods.proximal_gradient import Nids, PgExtra, PrimalDual
    from mpi_agents.methods.sliding import Sliding
    from mpi_agents.methods.smooth import GradientTracking, Opapc, PushPull
    from mpi_agents.methods.subgradient import DualSubgradient, Subgradient

__version__ = "0.3.0"
__all__ = [
    "CODECS", "L1", "L2", "METHODS", "SETS", "TERMS", "Absolute", "Admm", "Affine", "Agent",
    "Algorithm", "Ball", "Box", "ChocoSgd", "Coca", "Codec", "Constant", "ConvexSet", "Coupling",
    "Curvature", "Dsgd", "DualSubgradient", "Euler", "ExactMethod", "Failure", "Function",
    "GradientTracking", "Hinge", "Huber", "Inbox", "InputError", "Intersection", "L1Ball", "Lead",
    "LeastSquares", "Linear", "Logistic", "MaxAffine", "Method", "Moment", "Needs", "Nids", "Opapc",
    "PgExtra", "Polyhedron", "PrimalDual", "Projection", "Proxskip", "PushPull", "Quadratic",
    "RelaxedAdmm", "Result", "RowTerm", "Simplex", "Sliding", "SmoothTerm", "Softmax", "SquaredL2",
    "Subgradient", "Sum", "Term", "Traffic", "load", "parameter", "register", "simulate", "solve",
    "state",
]  # fmt: skip

process.prepare()


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'mpi_agents' has no attribute {name!r}")
    api = import_module("mpi_agents.api")
    if name in api.__all__:
        return getattr(api, name)
    methods = import_module("mpi_agents.methods")
    return next(methods.built_in(m) for m in methods.BUILT_IN if methods.class_name(m) == name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
