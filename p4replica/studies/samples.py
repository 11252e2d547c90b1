"""The real networks of the studies: a folder of files or topohub's Topology Zoo, each with the traffic to try."""

import logging
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path

from p4replica.errors import InputError, RunError
from p4replica.studies.study import Settings
from p4replica.topologies.load import load_scenario
from p4replica.topologies.model import DEFAULT_STATE, Flow, Network, Scenario, State
from p4replica.topologies.traffic import DEFAULT_PATTERN, generate_flows

OWN_TRAFFIC = "own"
ZOO_CREDIT = (
    "the Internet Topology Zoo (Knight, Nguyen, Falkner, Bowden and Roughan, IEEE JSAC 29(9), 2011) "
    "as the topohub package has it"
)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Sample:
    """A network without capacities. `traffic` is a pattern, or OWN_TRAFFIC for the file's `flows`."""

    source: str
    network: Network
    traffic: str
    flows: tuple[Flow, ...]

    @property
    def is_random(self) -> bool:
        """Whether the traffic differs from seed to seed, so that several runs are worth making."""
        return self.traffic not in (OWN_TRAFFIC, "all-pairs")

    def scenario(self, seed: int) -> Scenario:
        """Return the scenario of one run, in which every flow passes one state."""
        flows = self.flows or generate_flows(self.network, self.traffic, [DEFAULT_STATE], seed)
        return Scenario(self.network, (State(),), flows)


def find_sources(settings: Settings) -> dict[str, Path | str]:
    """Return the networks to load, as paths or names in topohub, by the name to show for each."""
    folder = settings.networks
    if folder is None:
        return _zoo_sources()
    try:
        files = sorted(path for path in folder.iterdir() if not path.is_dir() and not path.name.startswith("."))
    except OSError as error:
        raise InputError(f"--networks {folder}: cannot list this folder: {error.strerror}") from None
    if not files:
        raise InputError(f"--networks {folder}: there is no file in this folder")
    return {_printable(path.name): path for path in files}


def _zoo_sources() -> dict[str, Path | str]:
    topohub = find_spec("topohub")
    if not topohub or not topohub.origin:
        raise RunError("there are no networks: give --networks DIR, or for the Topology Zoo: pip install topohub")
    zoo = sorted(Path(topohub.origin).with_name("data").glob("topozoo/*.json"))
    return {f"topozoo/{path.stem}": f"topozoo/{path.stem}" for path in zoo}


def read_samples(settings: Settings) -> tuple[list[Sample], list[str]]:
    """Return the distinct networks that are small enough, and a reason for each file that could not be used."""
    samples: dict[tuple[object, ...], Sample] = {}
    left_out = []
    for name, source in find_sources(settings).items():
        try:
            sample = _read(name, source, settings)
        except InputError as error:
            left_out.append(_printable(str(error)))
            log.warning("left out: %s", left_out[-1])
            continue
        network = sample.network
        # The Zoo publishes each network in two formats, and it should count once.
        links = frozenset(frozenset((link.a, link.b)) for link in network.links)
        if settings.allows(len(network.switches)):
            samples.setdefault((network.name, links, sample.traffic, sample.flows), sample)
    if not samples:
        size = f" of at most {settings.max_switches} switches" if settings.max_switches else ""
        raise InputError(f"{settings.networks or 'topohub'}: there is no readable network{size}")
    return list(samples.values()), left_out


def _read(name: str, source: Path | str, settings: Settings) -> Sample:
    if isinstance(source, Path) and not source.is_file():
        raise InputError(f"{source}: it is not an ordinary file")
    scenario = load_scenario(source, traffic=settings.traffic)
    if not any(flow.demand for flow in scenario.flows):
        raise InputError(f"{source}: there is no traffic")
    network = replace(
        scenario.network,
        name=_printable(Path(source).stem),
        links=tuple(replace(link, capacity=None) for link in scenario.network.links),
        positions={},
    )
    if settings.traffic or scenario.flows == generate_flows(network, DEFAULT_PATTERN, scenario.states):
        return Sample(name, network, settings.traffic or DEFAULT_PATTERN, ())
    flows = tuple(Flow(flow.src, flow.dst, flow.demand, (DEFAULT_STATE,)) for flow in scenario.flows)
    return Sample(name, network, OWN_TRAFFIC, flows)


def _printable(text: str) -> str:
    """Escape control characters and bytes that are no text, both of which a file's name may hold."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
