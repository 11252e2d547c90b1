"""An example of a new state kind: copy both files of this folder to p4replica/kinds, and run `make p4`."""

import itertools

from p4replica.kinds.description import Kind, Model, Parameter, Parameters


def _model(parameters: Parameters, sync_round: float) -> Model:
    """What one big switch would drop. Under a policy, `emulate` compares the network with it."""
    seen = itertools.count(1)
    return lambda seconds, destination: next(seen) > int(parameters["packets"])


KIND = Kind(
    name="quota",
    control="EnforceQuota",
    parameters=(Parameter("packets", "packets that all replicas together admit", whole=True),),
    arguments=lambda parameters, sync_round: (int(parameters["packets"]),),
    counts_drops=False,
    model=_model,
)
