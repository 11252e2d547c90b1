"""The frames of features.p4."""

import struct
from collections import namedtuple

from tests.dataplane.client import Program
from tests.dataplane.features.compile import P4INFO, PIPELINE

FEATURES = Program(PIPELINE, P4INFO)

_TEST, _TRACE = struct.Struct(">BHBIIhhQ"), struct.Struct(">6B4H")
Result = namedtuple("Result", "op shape_and_odd port a b s t result rest")
Trace = namedtuple("Trace", "action_run parser_error checksum_error instance_type kept lost ingress egress rid length")


def feature_frame(op, a=0, b=0, s=0, t=0, shape=0, odd=0, port=1, rest=b""):
    return _TEST.pack(op, shape << 13 | odd, port, a, b, s, t, 0) + rest


def result_of(frame):
    """The test header, and all that lies between it and the trace of a frame that had no payload."""
    return Result(*_TEST.unpack_from(frame), frame[_TEST.size : -_TRACE.size])


def trace_of(frame):
    return Trace(*_TRACE.unpack(frame[-_TRACE.size :]))
