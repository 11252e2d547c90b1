"""The p4replica command, with a fault in one write of the first plan change after SIGHUP.

Usage: saboteur.py die|refuse [delete:]TABLE ARGUMENTS...
The fault strikes in the first write to that table, after half of the write has been applied.
"""

import os
import signal
import sys
import threading

from p4replica.cli.main import main
from p4replica.controller.app import ReplicaApp
from p4replica.controller.core.io.environment import SwitchError
from p4replica.controller.runtime.connection import Connection

fault, table_name, *arguments = sys.argv[1:]
armed = threading.Lock()
armed.acquire()
write, reload = Connection.write, ReplicaApp.reload


def is_target(update):
    kind, _, table = table_name.rpartition(":")
    return (kind == "delete") == (update.kind == "DELETE") and update.match.table == table


def faulty_write(connection, updates):
    if is_target(updates[0]) and armed.acquire(blocking=False):
        write(connection, updates[: (len(updates) + 1) // 2])
        if fault == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        raise SwitchError("sabotaged")
    return write(connection, updates)


def arm_and_reload(app):
    armed.release()
    reload(app)


Connection.write, ReplicaApp.reload = faulty_write, arm_and_reload
sys.exit(main(arguments))
