"""How a federate reaches its broker: a standard HELICS config, with the command line's options on top.

HELICS interprets the config. It is opened here only to put those options in, and to know the broker's address before
connecting, since a second federate of the same name must be stopped before it ejects the first.
"""

import json
import os
import re
import socket
import tomllib
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from rtopf.errors import InputError
from rtopf.files import read_text

CORE_TYPES = ("zmq", "zmq_ss", "tcp", "tcp_ss", "udp", "ipc", "inproc")
LOG_LEVELS = ("none", "error", "warning", "summary", "connections", "interfaces", "timing", "data", "debug", "trace")
_SPELLINGS = {"coreinit": "coreinitstring", "core": "coretype", "brokeraddress": "broker"}
_OWN = ("name", "coretype", "coreinitstring", "broker", "brokerport", "port", "localport", "loglevel")
_DEFAULT_PORTS = {"zmq": 23404, "zmq_ss": 23414, "tcp": 24160, "tcp_ss": 33133, "udp": 23901}
_THIS_HOST = ("", "localhost", "127.0.0.1", "::1", "[::1]", "0.0.0.0", "*")


@dataclass(frozen=True)
class Connection:
    name: str
    core_type: str = "zmq"
    broker: str | None = None
    port: int | None = None
    core_init: str = ""
    log_level: str | None = None
    rest: dict[str, Any] = field(default_factory=dict)
    """The config's other keys, which go to HELICS as they are."""
    local_port: str | None = None

    @classmethod
    def read(cls, default_name: str, config: Path | None, **options: Any) -> "Connection":
        """`options` are named as in `_OWN`; None leaves one to the config, and then to HELICS's variables."""
        own: dict[str, Any] = {}
        rest = {}
        for key, value in (_read_config(config) if config else {}).items():
            plain = _SPELLINGS.get(_plain(key), _plain(key))
            if (
                plain in _OWN
                and not isinstance(value, dict)
                and (_plain(key) != "core" or _family(value) in CORE_TYPES)
            ):
                own[plain] = " ".join(map(str, value)) if isinstance(value, list) else value
            else:
                rest[key] = value
        if "port" in own:  # beside the broker's port, it is the core's own
            own.setdefault("localport" if "brokerport" in own else "brokerport", own["port"])
        own |= {key: value for key, value in options.items() if value is not None}
        if not (port := str(own.get("brokerport", 0))).isdecimal() or int(port) > 65535:
            raise InputError(f"{config}: brokerPort must be a port number, not '{port}'.")
        return cls(
            str(own.get("name", default_name)),
            str(own.get("coretype") or os.environ.get("HELICS_CORE_TYPE") or "zmq"),
            own.get("broker"),
            int(port) or None,
            str(own.get("coreinitstring", os.environ.get("HELICS_CORE_INIT_STRING", ""))),
            own.get("loglevel"),
            rest,
            str(own.get("localport", os.environ.get("HELICS_LOCAL_PORT", ""))) or None,
        )

    @property
    def family(self) -> str:
        """The core type, in the spelling of `CORE_TYPES`."""
        return _family(self.core_type)

    @cached_property
    def small_messages(self) -> bool:
        """Whether the broker must be taken to hang on messages over 4096 bytes."""
        return self.family in ("tcp", "tcp_ss", "udp", "ipc") and "maxsize" not in self._core_options

    @property
    def has_local_port(self) -> bool:
        return bool(self.local_port or self._core_options.keys() & {"localport", "port", "useosport"})

    @property
    def host_and_port(self) -> tuple[str, int | None]:
        """The broker's, in HELICS's order: a port on its own comes before one within an address."""
        given, variables = self._core_options, os.environ
        addresses = (
            self.broker, given.get("brokeraddress"), given.get("broker"), variables.get("HELICS_BROKER_ADDRESS"),
            given.get("connectionaddress"), variables.get("HELICS_CONNECTION_ADDRESS"),
        )  # fmt: skip
        address = str(next(filter(None, addresses), "")).rpartition("//")[2]
        host, within = match.groups() if (match := re.fullmatch(r"(.*):(\d+)", address)) else (address, None)
        ports = (
            self.port, given.get("brokerport"), variables.get("HELICS_BROKER_PORT"), within,
            given.get("connectionport"),
            variables.get("HELICS_CONNECTION_PORT"), _DEFAULT_PORTS.get(self.family),
        )  # fmt: skip
        port = next((int(str(port)) for port in ports if str(port).isdecimal()), None)
        return "localhost" if host.lower() in (*_THIS_HOST, socket.gethostname().lower()) else host, port

    @property
    def address(self) -> str:
        """The broker's, spelt the same way however it was given."""
        host, port = self.host_and_port
        return f"{host}:{port or self.family}"

    def helics_config(self) -> str:
        config = {"name": self.name, "coreType": self.core_type}
        if self.family == "inproc":  # or it would join any core in the process, even another run's
            config["coreName"] = f"{self.broker}-core"
        init = f"{self.core_init} {'--maxsize=16000000' * self.small_messages}".strip()
        optional = {"broker": self.broker, "brokerPort": self.port, "localport": self.local_port}
        optional |= {"coreInitString": init, "loglevel": self.log_level}
        return json.dumps(self.rest | config | {key: value for key, value in optional.items() if value}, default=str)

    @property
    def _core_options(self) -> dict[str, str]:
        words = re.findall(r"--([\w-]+)(?:[= ]+\"?([^\s\"-][^\s\"]*))?", self.core_init)
        return {_plain(key): str(value) for key, value in (*self.rest.items(), *words)}


def _plain(key: str) -> str:
    return key.lower().replace("_", "")


def _family(core_type: object) -> str:
    name = re.sub("zeromq|0mq|^def(ault)?$", "zmq", re.sub("[-_/= ]", "", str(core_type).lower()))
    return re.sub("(ss|2)$", "_ss", {"interprocess": "ipc", "tcpip": "tcp"}.get(name, name).replace("tcpipss", "tcpss"))


def _read_config(path: Path) -> dict[str, Any]:
    """JSON, in which HELICS allows comments, or TOML. Keys under "helics" count as if they were at the top."""
    text = read_text(path, 5)
    is_toml = path.suffix.lower() in (".toml", ".ini")
    try:
        plain = re.sub(r'("(?:\\.|[^"\\])*")|//[^\n]*|/\*.*?\*/', lambda m: m[1] or "", text, flags=re.DOTALL)
        config = tomllib.loads(text) if is_toml else json.loads(plain)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: not valid {'TOML' if is_toml else 'JSON'} ({error}). Give a HELICS federate config."
        ) from None
    if not isinstance(config, dict) or not isinstance(inner := config.pop("helics", {}), dict):
        raise InputError(f'{path}: a HELICS federate config is an object, such as {{"name": "grid"}}.')
    above = {_plain(key) for key in inner}
    return {key: value for key, value in config.items() if _plain(key) not in above} | inner
