"""The Tab key works in p4runtime-shell, which is IPython in the environment that p4replica is installed in."""

import os
import subprocess
import sys

PRESS_TAB = """
from IPython.core.completer import provisionalcompleter
with provisionalcompleter():
    for line in ["table_e", 'table_entry["rout']:
        print([each.text for each in get_ipython().Completer.completions(line, len(line))])
"""
SHELL = "import sys, IPython; IPython.start_ipython(['-c', sys.argv[1]], user_ns={'table_entry': {'routes': 1}})"


def test_tab_completes_names_and_tables(tmp_path):
    environment = os.environ | {"IPYTHONDIR": str(tmp_path)}
    command = [sys.executable, "-c", SHELL, PRESS_TAB]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.stdout.endswith("['table_entry']\n['routes']\n"), done.stdout + done.stderr
