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
from p4replica.controller.runtime.entries import p4info
from p4replica.controller.runtime.switch import SwitchError, _Client

fault, table_name, *arguments = sys.argv[1:]
armed = threading.Lock()
armed.acquire()
write, reload = _Client.write, ReplicaApp.reload


def is_target(update):
    kind, _, table = table_name.rpartition(":")
    entry = update.entity.table_entry
    if not entry.table_id or (kind == "delete") != (update.type == update.DELETE):
        return False
    return any(t.preamble.id == entry.table_id and t.preamble.alias == table for t in p4info().tables)


def faulty_write(client, request):
    if is_target(request.updates[0]) and armed.acquire(blocking=False):
        del request.updates[(len(request.updates) + 1) // 2 :]
        write(client, request)
        if fault == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        raise SwitchError("sabotaged")
    return write(client, request)


def arm_and_reload(app):
    armed.release()
    reload(app)


_Client.write, ReplicaApp.reload = faulty_write, arm_and_reload
sys.exit(main(arguments))
