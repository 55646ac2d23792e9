"""TLS in front of the test broker, which has none of its own."""

import select
import socket
import ssl
import struct
import threading
from contextlib import contextmanager, suppress


@contextmanager
def tls_proxy(broker_port, context):
    """Gives its port, which it also puts in the place of the broker's wherever the broker names that."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
        theirs, ours = (b"127.0.0.1" + struct.pack(">i", each) for each in (broker_port, port))

        def relay(plain):
            with (
                suppress(OSError, ssl.SSLError),
                context.wrap_socket(plain, server_side=True) as client,
                socket.create_connection(("127.0.0.1", broker_port)) as broker,
            ):
                while True:
                    ready = [client] if client.pending() else select.select([client, broker], [], [])[0]
                    for source in ready:
                        if not (data := source.recv(1 << 16)):
                            return
                        (broker if source is client else client).sendall(data.replace(theirs, ours))

        def accept():
            with suppress(OSError):
                while True:
                    threading.Thread(target=relay, args=(listener.accept()[0],), daemon=True).start()

        threading.Thread(target=accept, daemon=True).start()
        yield port
        listener.shutdown(socket.SHUT_RDWR)
