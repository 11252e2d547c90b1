"""Run one study: perform the tasks that its checkpoint lacks, and hand it all the records in a fixed order."""

import logging
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from p4replica.studies.checkpoint import append_to_checkpoint, key_of, read_checkpoint
from p4replica.studies.means import Record
from p4replica.studies.progress import with_progress
from p4replica.studies.study import Findings, Rows, Settings, Study, Task
from p4replica.studies.workers import Workers, in_this_process

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outcome:
    """A finished study. `records` is everything that the findings were drawn from."""

    study: Study
    settings: Settings
    findings: Findings
    records: Rows


def _went_wrong(records: Rows) -> bool:
    return any(record.get("problems") for record in records)


def run_study(study: Study, settings: Settings, workers: Workers, checkpoint: Path, *, fresh: bool = False) -> Outcome:
    """Run a study's tasks and draw its findings. Tasks in the checkpoint are not run again, unless it is `fresh`."""
    finished = {} if fresh else read_checkpoint(checkpoint)
    run_tasks = in_this_process if study.emulates else workers
    all_records: list[Record] = []

    def perform(tasks: Iterable[Task]) -> list[Record]:
        by_key = {key_of(task): task for task in tasks}
        missing = {key: task for key, task in by_key.items() if key not in finished}
        done = len(by_key) - len(missing)
        log.info("%s: %d tasks%s", study.name, len(by_key), f", {done} of them done earlier" if done else "")
        with (
            closing(run_tasks(missing)) as arriving,
            closing(with_progress(arriving, study.name, done, len(by_key))) as shown,
        ):
            for key, records in shown:
                finished[key] = records
                # A run that went wrong is reported now, and tried again next time.
                if not _went_wrong(records):
                    append_to_checkpoint(checkpoint, key, records)
        ordered = [record for key in by_key for record in finished[key]]
        all_records.extend(ordered)
        return ordered

    return Outcome(study, settings, study.conduct(settings, perform), all_records)
