"""The embedded switch: a P4Runtime server that runs any program compiled for BMv2's simple_switch.

`translate` turns the BMv2 JSON into Python, `pipeline` gives that code its tables and registers, `ports` feeds it
frames, `server` speaks P4Runtime, and `forkserver` makes one process of them for each switch.
"""
