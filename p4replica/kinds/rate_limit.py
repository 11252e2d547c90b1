"""A network-wide limit on packets per second. Its reading is the number of packets admitted."""

from p4replica.kinds.description import Kind, Model, Parameter, Parameters

JITTER_SECONDS = 0.2
BURST_PACKETS = 4


def _patience(sync_round: float, speed: float = 1) -> float:
    return sync_round + JITTER_SECONDS / speed


def _sped_up(parameters: Parameters, speed: float) -> Parameters:
    """The bucket must hold as many packets as before, so the allowance for jitter has to know the speed too."""
    return {"limit": float(parameters["limit"]) * speed, "speed": speed}


def _arguments(parameters: Parameters, sync_round: float) -> tuple[int, ...]:
    spacing = 1 / float(parameters["limit"])
    # Peers' packets are charged a round at a time, so a shallower bucket would drop traffic that is below the limit.
    patience = _patience(sync_round, float(parameters.get("speed", 1)))
    burst = patience + BURST_PACKETS * spacing
    return round(spacing * 1e9), round(burst * 1e9), round(patience * 1e9)


def _model(parameters: Parameters, sync_round: float) -> Model:
    cost, depth, _ = (nanoseconds / 1e9 for nanoseconds in _arguments(parameters, sync_round))
    full_at = 0.0

    def drops(seconds: float, destination: int) -> bool:
        nonlocal full_at
        if full_at - seconds > depth:
            return True
        full_at = max(full_at, seconds) + cost
        return False

    return drops


KIND = Kind(
    name="rate-limit",
    control="LimitRate",
    parameters=(Parameter("limit", "packets a second that all replicas together admit", least=0.001, most=1e7),),
    arguments=_arguments,
    notes=1,
    counts_drops=False,
    # A longer backlog would not fit the bucket, though it came below the limit.
    patience=_patience,
    model=_model,
    sped_up=_sped_up,
)
