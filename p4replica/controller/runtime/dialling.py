"""Open a gRPC channel to a switch."""

from typing import Any

import grpc

from p4replica.controller.core.config.wiring import SwitchAccess, is_local

# A Write that fails answers for each update in its metadata. P4Runtime asks for 8,192 bytes and 100 an update.
METADATA_BYTES = 2**20


def dial(access: SwitchAccess) -> Any:
    """Open a channel, with TLS if the switch has it. Call this in gRPC's event loop."""
    options = [
        ("grpc.max_metadata_size", METADATA_BYTES),
        ("grpc.absolute_max_metadata_size", METADATA_BYTES),
        ("grpc.max_receive_message_length", -1),
        # Channels to one address would otherwise share a TCP connection, and a new one would inherit a dead one.
        ("grpc.use_local_subchannel_pool", 1),
        ("grpc.enable_http_proxy", int(not is_local(access.address))),
    ]
    tls = access.tls
    if not tls:
        return grpc.aio.insecure_channel(access.address, options)
    ca, key, cert = (path and path.read_bytes() for path in (tls.ca, tls.key, tls.cert))
    return grpc.aio.secure_channel(access.address, grpc.ssl_channel_credentials(ca, key, cert), options)
