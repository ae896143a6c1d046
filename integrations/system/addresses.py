"""Addresses that our servers listen on."""

from __future__ import annotations

import ipaddress
import socket

LOOPBACK = "127.0.0.1"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def check_free(host: str, port: int) -> None:
    """Fail now, and plainly, where a server would fail after a slow start."""
    try:
        socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        ).close()
    except OSError as error:
        raise ValueError(
            f"Cannot listen on {host}:{port} ({error.strerror}). Pass another --port."
        ) from None
