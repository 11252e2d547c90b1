"""What ends a simulation early."""


class Broken(Exception):
    """A guarantee does not hold."""
