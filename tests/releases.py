"""Earlier releases, from the checkout's history."""

import io
import os
import shutil
import subprocess
import tarfile
from pathlib import Path

import pytest

FIRST_RELEASE = "5068f48"
SECOND_RELEASE = "a06fafb"


def unpack_release(commit, folder):
    """Put the files of a commit into a folder, and return that."""
    command = ["git", "-C", Path(__file__).parents[1], "archive", commit]
    archive = shutil.which("git") and subprocess.run(command, capture_output=True)
    if not archive or archive.returncode:
        # CI has the whole history, so there a skip would hide a fault.
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"this checkout's history lacks {commit}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)
        files.extractall(folder)
    return folder
