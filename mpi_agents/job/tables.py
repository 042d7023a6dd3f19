"""The tables of names, by the base class of what they hold."""

from typing import Any

from mpi_agents.methods import METHODS
from mpi_agents.methods.algorithm import Algorithm
from mpi_agents.model.sets import SETS, ConvexSet
from mpi_agents.model.terms import TERMS, Term
from mpi_agents.network.codecs import CODECS, Codec

TABLES: dict[type, Any] = {Term: TERMS, ConvexSet: SETS, Codec: CODECS, Algorithm: METHODS}


def entries() -> list[dict[str, Any]]:
    """What another process must add to its tables, to know the same names."""
    return [METHODS.loaded() if table is METHODS else dict(table) for table in TABLES.values()]
