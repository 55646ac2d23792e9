"""Ports for servers that run in other processes."""

import socket
import sys


def reserve_port() -> int:
    """Return a loopback port that the system will give to nobody else while this process lives.

    A port that is looked up and released can be taken, even by an outgoing connection, before the server
    binds it. So a socket stays bound to this one. That socket never listens, which on Linux lets a server
    that sets SO_REUSEADDR bind the port too, as often as it restarts.
    """
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    port: int = holder.getsockname()[1]
    if sys.platform == "linux":
        holder.detach()  # The descriptor stays open until the process ends.
    else:  # Other systems would refuse the server's bind.
        holder.close()
    return port
