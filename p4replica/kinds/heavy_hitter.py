"""Detection of destinations that receive too much, by a count-min sketch. Its reading is the number of packets seen."""

from collections import defaultdict, deque

from p4replica.kinds.description import Kind, Model, Parameter, Parameters

# The shape of the sketch and of its window, as heavy_hitter.p4 lays them out.
COLUMNS = 8
SLICES = 16
MARK_NOTES = 4
JITTER_SECONDS = 0.1
# The switch times sync frames that come closer together than this as one, as BURST in merge.p4 says.
BURST_SECONDS = 0.05


def _prompt_seconds(window: float, sync_round: float) -> float:
    """The span within which a peer's packets count as new, though it is longer than a slice.

    Frequent frames seem to span up to two bursts and a round. A shorter window would leave them all out.
    """
    seeming_span = 2 * BURST_SECONDS + sync_round
    is_frequent = sync_round < BURST_SECONDS and sync_round <= window / 2
    return seeming_span if is_frequent and window < seeming_span else 0.0


def _arguments(parameters: Parameters, sync_round: float) -> tuple[int, ...]:
    # P4 cannot divide, so the control multiplies the time by the inverse of a slice's length.
    slice_length = float(parameters["window"]) * 1e6 / SLICES
    drop = parameters["action"] == "drop"
    prompt_span = round(_prompt_seconds(float(parameters["window"]), sync_round) * 1e6)
    return int(parameters["threshold"]), round(2**48 / slice_length), prompt_span << 16 | drop, int(slice_length)


def _model(parameters: Parameters, sync_round: float) -> Model:
    recent: defaultdict[int, deque[float]] = defaultdict(deque)

    def drops(seconds: float, destination: int) -> bool:
        times = recent[destination]
        times.append(seconds)
        while times[0] <= seconds - float(parameters["window"]):
            times.popleft()
        return parameters["action"] == "drop" and len(times) > int(parameters["threshold"])

    return drops


def _locate(parameters: Parameters, destination: int, now: int) -> tuple[int, int]:
    mixed = destination * 0x9E3779B97F4A7C15 % 2**64
    mixed = (mixed ^ mixed >> 32) * 0xD6E8FEB86659FD93 % 2**64
    return (mixed >> 56) * int(parameters["pieces"]) >> 8, 0


KIND = Kind(
    name="heavy-hitter",
    control="FindHeavyHitters",
    parameters=(
        Parameter("threshold", "packets that one destination may receive in a window", least=1, most=1e12, whole=True),
        Parameter("window", "seconds over which packets are counted", default=1, least=0.01, most=86400, is_time=True),
        Parameter("action", "what happens over the threshold", default="alarm", choices=("alarm", "drop")),
        Parameter("pieces", "sync frames that the sketch fills", default=4, least=1, most=16, whole=True),
    ),
    arguments=_arguments,
    pieces=lambda parameters: int(parameters["pieces"]),
    tally_cells=COLUMNS,
    notes=SLICES + 3 + MARK_NOTES,
    # The control goes by each frame's span. This only says which spans a tree passes on as delays.
    patience=lambda sync_round: 1.5 * sync_round + JITTER_SECONDS,
    catches_up=True,
    model=_model,
    sped_up=lambda parameters, speed: {**parameters, "window": float(parameters["window"]) / speed},
    locate=_locate,
)
