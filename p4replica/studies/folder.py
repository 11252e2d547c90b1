"""The results folder: each study's CSV files, figures and checkpoint, and one page for all that it holds."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from p4replica.errors import InputError
from p4replica.output import check_writable, replacing
from p4replica.studies.catalogue import STUDIES
from p4replica.studies.chart import render
from p4replica.studies.page import SIGNATURE, page, section
from p4replica.studies.runner import Outcome
from p4replica.studies.study import Study
from p4replica.studies.tables import to_csv


@dataclass(frozen=True)
class ResultsFolder:
    """The folder that `--out` names. Several studies may share it."""

    path: Path

    @property
    def index(self) -> Path:
        """The page that shows all studies in the folder."""
        return self.path / "index.html"

    @property
    def _checkpoints(self) -> Path:
        """The subfolder with what a later command needs: finished tasks, and each study's part of the page."""
        return self.path / "checkpoints"

    def prepare(self) -> None:
        """Make the folder, or refuse it before any work is spent."""
        try:
            if self.index.exists() and SIGNATURE.encode() not in self.index.read_bytes():
                raise InputError(f"{self.index} is not a study's page and would be overwritten; choose another --out")
            self._checkpoints.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"--out {self.path}: cannot use this folder: {error.strerror}") from None
        check_writable(self.index)

    def checkpoint(self, study: Study) -> Path:
        """Return the file in which a study's finished tasks are kept."""
        return self._checkpoints / f"{study.name}.log"

    def write(self, outcome: Outcome) -> None:
        """Write a study's tables and figures, and rebuild the page with it and the studies that ran earlier."""
        name = outcome.study.name
        findings = outcome.findings
        tables = {f"{name}.csv": findings.rows}
        tables |= {f"{name}-{table}.csv": rows for table, rows in findings.more_tables.items()}
        for file, rows in {**tables, f"{name}-runs.csv": outcome.records}.items():
            _write(self.path / file, to_csv(rows))
        pictures = render(findings.chart, "png", "pdf")
        for extension, content in pictures.items():
            _write(self.path / f"{name}.{extension}", content)
        _write(self._section(outcome.study), section(outcome, pictures["png"], tables).encode())
        sections = {}
        for study in STUDIES.values():
            with suppress(OSError, UnicodeError):
                sections[study] = self._section(study).read_text(encoding="utf-8")
        _write(self.index, page(sections).encode())

    def _section(self, study: Study) -> Path:
        return self._checkpoints / f"{study.name}.section"


def _write(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)
