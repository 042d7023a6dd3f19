"""The whole problem solved in one process, as a reference. No step of a run needs this."""

from mpi_agents.core.errors import InputError


class NotExpressibleError(InputError):
    """A term or a set is the user's own, so CVXPY has no form for it."""
