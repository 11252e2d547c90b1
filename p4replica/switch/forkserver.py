"""The process that embedded switches are forked from.

It has imported everything and translated the likely program, so a switch starts in milliseconds and shares most of its
memory. It never starts gRPC or a thread, which is what makes it safe to fork.
"""

import gc
import json
import logging
import os
import signal
import socket
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from p4replica.errors import RunError
from p4replica.switch.server import Switch
from p4replica.switch.spec import SwitchSpec
from p4replica.switch.translate import translate

log = logging.getLogger(__name__)


def serve(descriptor: int, likely_program: str) -> None:
    """Fork a switch for each request on a socket: a SwitchSpec as JSON, with its lifeline and its log attached."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    # Only to fill the cache. If something is wrong with the program, the controller that loads it will be told.
    with suppress(OSError, RunError):
        translate(Path(likely_program).read_bytes())
    # gRPC would import these when each switch starts its server.
    with suppress(ImportError):
        import_module("grpc._server")
        import_module("grpc._utilities")
    # The collector writes to every object that it looks at, which would give each switch a copy of them all.
    gc.freeze()
    # A large batch is a great many objects without cycles, and no frame moves while the collector walks them.
    gc.set_threshold(10_000, 1000, 1000)
    with socket.socket(fileno=descriptor) as requests:
        while True:
            request, descriptors, _, _ = socket.recv_fds(requests, 1 << 16, 2)
            if not request:
                return
            if os.fork() == 0:
                requests.close()
                _run_switch(request, *descriptors)
            for inherited in descriptors:
                os.close(inherited)


def _run_switch(request: bytes, lifeline: int, output: int) -> NoReturn:
    status = 1
    try:
        os.setsid()
        os.dup2(output, sys.stdout.fileno())
        os.dup2(output, sys.stderr.fileno())
        os.write(lifeline, str(os.getpid()).encode())
        logging.basicConfig(format="%(asctime)s %(message)s", level=logging.INFO)
        # The forwarding thread gives up the interpreter at every system call. While a server thread is busy, it waits
        # this long to get it back: the default would let through fewer than 100 frames a second.
        sys.setswitchinterval(20e-6)
        fields = json.loads(request)
        interfaces = {int(port): name for port, name in fields["interfaces"].items()}
        spec = SwitchSpec(**{**fields, "interfaces": interfaces, "log": Path(fields["log"])})
        switch = Switch(spec)
        server = switch.listen()
        log.info("device %d is listening on %s", spec.device_id, spec.address)
        # If a frame's arrival does not preempt the switch that sent it, both handle more frames in each turn on the
        # processor, and warming its caches is most of what a frame costs. This affects only the forwarding thread.
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        switch.ports.forward(socket.socket(fileno=lifeline))
        server.stop(None)
        status = 0
    except RunError as error:
        log.error("error: %s", error)
    except Exception:
        log.exception("the switch has failed")
    finally:
        os._exit(status)
