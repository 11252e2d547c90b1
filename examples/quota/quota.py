"""An example of a new state kind: copy both files of this folder to p4replica/kinds, and run `make p4`."""

from p4replica.kinds.description import Kind, Parameter

KIND = Kind(
    name="quota",
    control="EnforceQuota",
    parameters=(Parameter("packets", "packets that all replicas together admit", whole=True),),
    arguments=lambda parameters, sync_round: (int(parameters["packets"]),),
    counts_drops=False,
)
