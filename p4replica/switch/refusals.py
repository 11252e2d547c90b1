"""How the embedded switch says no: with a gRPC status code, and a message that names the cause."""

from google.rpc import code_pb2

from p4replica.errors import RunError


class Refusal(RunError):
    """A request, or one update of a batch, that is not carried out."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code: int = code_pb2.Code.Value(code)


def invalid(message: str) -> Refusal:
    """The request is wrong, on any target."""
    return Refusal("INVALID_ARGUMENT", message)


def unsupported(construct: str) -> Refusal:
    """The request may be right, and this target lacks what it needs."""
    return Refusal("UNIMPLEMENTED", f"the embedded switch does not support {construct}")
