"""`p4replica study`: run one study or all, write the results folder, and print what was found."""

import argparse
import json
import logging
from contextlib import AbstractContextManager, nullcontext
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from rich.console import Console, Group
from rich.table import Table
from rich.text import Text

from p4replica.cli.options import non_negative_integer, non_negative_number, positive_integer, positive_number
from p4replica.emulation.network.switch_targets import TARGETS
from p4replica.errors import InputError, RunError
from p4replica.reports.figures import counted
from p4replica.studies.catalogue import STUDIES
from p4replica.studies.folder import ResultsFolder
from p4replica.studies.runner import Outcome, run_study
from p4replica.studies.study import DEFAULT_DURATION, MOST_RUNS, Settings, Study
from p4replica.studies.tables import cell_text, flat_rows, heading
from p4replica.studies.trial import PAPER_SIZES
from p4replica.studies.workers import Workers, dask_cluster, in_processes, usable_cores
from p4replica.topologies.model import DEFAULT_MAX_REPLICAS, DEFAULT_SEED, DEFAULT_SYNC_RATE
from p4replica.topologies.traffic import PATTERNS

ALL = "all"

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags, and list the studies at the end of the help."""
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "studies, and their runs by default:\n" + "\n".join(
        f"  {study.name:<15}{study.default_runs:>4}  {study.title}" for study in STUDIES.values()
    )
    add = parser.add_argument
    add("name", metavar="NAME", choices=[*STUDIES, ALL], help="one of the studies below, or all")
    add("--runs", type=positive_integer, metavar="N", help="runs for each point; the paper has 1000 (default: below)")
    add("--seed", type=non_negative_integer, metavar="N", help=f"fixes every run (default: {DEFAULT_SEED})")
    add("--max-switches", type=positive_integer, metavar="N", help="leave out the larger networks of a study")
    add("--out", type=Path, default="results", metavar="DIR", help="where the files go (default: %(default)s)")
    add("--json", action="store_true", help="print the CSV's rows as one JSON document in place of the tables")
    add("--fresh", action="store_true", help="do again the runs that the folder already holds")
    add = parser.add_argument_group("where to plan").add_mutually_exclusive_group().add_argument
    add("--workers", type=positive_integer, metavar="N", help="processes on this machine (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="a Dask cluster, such as tcp://HOST:8786")
    add = parser.add_argument_group("real-networks; schemes takes --networks").add_argument
    add("--networks", type=Path, metavar="DIR", help="a folder of network files (default: topohub's Topology Zoo)")
    add("--traffic", choices=PATTERNS, help="(default: a file's own demands, else uniform)")
    add("--max-replicas", type=positive_integer, metavar="N", help=f"(default: {DEFAULT_MAX_REPLICAS})")
    add("--sync-rate", type=non_negative_number, metavar="RATE", help=f"(default: {DEFAULT_SYNC_RATE})")
    add = parser.add_argument_group("emulated and throughput").add_argument
    add("--target", choices=TARGETS, help="(default: auto, which is BMv2 where it is on PATH)")
    add("--duration", type=positive_number, metavar="SECONDS", help=f"of each run (default: {DEFAULT_DURATION:g})")


def run(arguments: argparse.Namespace) -> int:
    """Run the chosen studies one after another. The exit status is 1 if any of them found a problem."""
    chosen = _choose(arguments)
    folder = ResultsFolder(arguments.out)
    outcomes = []
    with _workers(arguments) as workers:
        folder.prepare()
        for study, settings in chosen.items():
            try:
                outcome = run_study(study, settings, workers, folder.checkpoint(study), fresh=arguments.fresh)
            except KeyboardInterrupt:
                log.info("the finished runs are kept: the same command, without --fresh, goes on from here")
                raise
            folder.write(outcome)
            outcomes.append(outcome)
            for problem in outcome.findings.problems:
                log.error("%s: %s", study.name, problem)
            if not arguments.json:
                _print(outcome)
    if arguments.json:
        print(json.dumps(_document(outcomes, arguments.name)))
    log.info("wrote %s, with the CSV files and figures beside it", folder.index)
    return 1 if any(outcome.findings.problems for outcome in outcomes) else 0


def _choose(arguments: argparse.Namespace) -> dict[Study, Settings]:
    """The studies that can run here. Wrong flags are refused now, and not after an hour of other studies."""
    flags = _given_flags(arguments)
    if arguments.name == ALL:
        return _all_that_can_run(flags)
    study = STUDIES[arguments.name]
    _refuse_flags_of_others(study, flags)
    if study.emulates and arguments.scheduler:
        raise InputError(f"--scheduler does not apply to {study.name}, which runs on this machine")
    settings = Settings(**{"runs": study.default_runs, **flags})
    study.check(settings)
    return {study: settings}


def _given_flags(arguments: argparse.Namespace) -> dict[str, Any]:
    """The fields of `Settings` that the user has given, checked against the limits of all studies."""
    values = {field.name: getattr(arguments, field.name) for field in fields(Settings)}
    flags = {flag: value for flag, value in values.items() if value is not None}
    if flags.get("runs", 1) > MOST_RUNS:
        raise InputError(f"--runs: at most {MOST_RUNS:,}")
    if flags.get("max_switches", PAPER_SIZES[0]) < PAPER_SIZES[0] and arguments.name != "real-networks":
        raise InputError(f"--max-switches: the smallest network of the studies has {PAPER_SIZES[0]}")
    return flags


def _refuse_flags_of_others(study: Study, flags: dict[str, Any]) -> None:
    foreign = flags.keys() - {"runs", "seed", *study.flags}
    if foreign:
        flag = min(foreign)
        users = ", ".join(other.name for other in STUDIES.values() if flag in other.flags)
        raise InputError(f"--{flag.replace('_', '-')} does not apply to {study.name}; it is for {users}")


def _all_that_can_run(flags: dict[str, Any]) -> dict[Study, Settings]:
    chosen = {}
    for study in STUDIES.values():
        runs = flags.get("runs", study.default_runs)
        if study.emulates and runs > study.default_runs:
            runs = study.default_runs
            log.info("%s takes real time, so it gets %d runs; for more, run it by name", study.name, runs)
        settings = Settings(**{**flags, "runs": runs})
        try:
            study.check(settings)
            chosen[study] = settings
        except RunError as error:
            log.warning("skipping %s: %s", study.name, error)
    return chosen


def _workers(arguments: argparse.Namespace) -> AbstractContextManager[Workers]:
    if arguments.scheduler is not None:
        return dask_cluster(arguments.scheduler)
    return nullcontext(partial(in_processes, min(arguments.workers or usable_cores(), usable_cores())))


def _document(outcomes: list[Outcome], name: str) -> dict[str, Any]:
    if name == ALL:
        return {"rows": [{"study": one.study.name, **row} for one in outcomes for row in flat_rows(one.findings.rows)]}
    findings = outcomes[0].findings
    return {table: flat_rows(rows) for table, rows in {"rows": findings.rows, **findings.more_tables}.items()}


def _print(outcome: Outcome) -> None:
    """Names from files are passed as Text, so that rich reads no markup in them."""
    study = outcome.study
    findings = outcome.findings
    table = Table(box=None, pad_edge=False)
    for key, cell in findings.summary[0].items():
        table.add_column(heading(key), justify="left" if isinstance(cell, str) else "right", overflow="fold")
    for row in findings.summary:
        table.add_row(*(Text(cell_text(cell)) for cell in row.values()))
    title = Text(f"{study.title} ({counted(outcome.settings.runs, 'run')})", "bold")
    parts = title, Text(findings.method, "dim"), Text(), table, Text()
    remarks = [*map(Text, findings.remarks), Text()] if findings.remarks else []
    Console(highlight=False).print(Group(*parts, *remarks))
