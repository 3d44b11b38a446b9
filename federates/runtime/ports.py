"""Ports on this host."""

import socket


def is_free(port: int, host: str = "127.0.0.1") -> bool:
    try:
        socket.create_server((host, port)).close()
    except OSError:
        return False
    return True


def spare_port() -> int:
    """One that the system holds to be free."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]
