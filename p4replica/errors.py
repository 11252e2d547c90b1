"""The errors that users see. Each message names the cause and the place, and each class has an exit status."""


class P4ReplicaError(Exception):
    """Anything that is reported as a message in place of a traceback."""

    exit_status = 1


class InputError(P4ReplicaError, ValueError):
    """A file, a name or a flag is wrong."""

    exit_status = 2


class NoPlanError(P4ReplicaError):
    """The solver has no plan to offer."""


class InfeasibleError(NoPlanError):
    """It is proven that no plan fits the capacities."""


class RunError(P4ReplicaError):
    """A network or a controller could not be started or kept running."""
