"""How a federate reaches its broker: a standard HELICS JSON config, with the command line's options on top."""

import json
import logging
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rtopf.errors import InputError, suggest
from rtopf.files import read_text

CORE_TYPES = ("zmq", "zmq_ss", "tcp", "tcp_ss", "udp", "ipc", "inproc")
LOG_LEVELS = ("none", "error", "warning", "summary", "connections", "interfaces", "timing", "data", "debug", "trace")
LIVENESS = "--tick=500ms --timeout=4s"
"""With HELICS's defaults, a dead broker or federate goes unnoticed for half a minute."""

_SPELLINGS = {"coreinit": "coreinitstring", "core": "coretype", "brokeraddress": "broker", "port": "brokerport"}
_OWN = ("name", "coretype", "coreinitstring", "broker", "brokerport", "loglevel")
_TIMING = (
    "period", "offset", "timedelta", "inputdelay", "outputdelay", "stoptime",
    "uninterruptible", "interruptible", "waitforcurrenttimeupdate", "eventtriggered",
)  # fmt: skip


@dataclass(frozen=True)
class Connection:
    name: str
    core_type: str = "zmq"
    broker: str | None = None
    port: int | None = None
    core_init: str = ""
    log_level: str = "warning"
    rest: dict[str, Any] = field(default_factory=dict)
    """The config's other keys, which go to HELICS as they are."""

    @classmethod
    def read(cls, default_name: str, config: Path | None, **options: Any) -> "Connection":
        """`options` are named as in `_OWN`; None leaves one to the config."""
        own: dict[str, Any] = {}
        rest, ignored = {}, []
        for key, value in (_read_config(config) if config else {}).items():
            plain = key.lower().replace("_", "")
            if (plain := _SPELLINGS.get(plain, plain)) in _OWN:
                own[plain] = value
            elif plain in _TIMING:
                ignored += [key] * (bool(value) and plain != "uninterruptible")
            else:
                rest[key] = value
        if ignored:
            logging.getLogger("rtopf").warning(
                "%s: %s ignored; the scenario sets the timing.", config, ", ".join(ignored)
            )
        own |= {key: value for key, value in options.items() if value is not None}
        core_type = (
            str(own.get("coretype", "zmq"))
            .lower()
            .replace("default", "zmq")
            .replace("pss", "p_ss")
            .replace("qss", "q_ss")
        )
        if core_type not in CORE_TYPES:
            raise InputError(f"{config}: coreType '{core_type}' is not supported. {suggest(core_type, CORE_TYPES)}")
        if not (port := str(own.get("brokerport", 0))).isdigit() or int(port) > 65535:
            raise InputError(f"{config}: brokerPort must be a port number, not '{port}'.")
        return cls(
            str(own.get("name", default_name)), core_type, own.get("broker"), int(port) or None,
            str(own.get("coreinitstring", "")), str(own.get("loglevel", "warning")), rest,
        )  # fmt: skip

    @property
    def small_messages(self) -> bool:
        """Whether the broker must be taken to hang on messages over 4096 bytes."""
        return self.core_type in ("tcp", "tcp_ss", "udp", "ipc") and "maxsize" not in self.core_init

    @property
    def address(self) -> str:
        """The broker's host and port, spelt the same way however they were given."""
        given = dict(
            re.findall(r"--(broker|brokeraddress|brokerport)[= ]+(\S+)", self.core_init.lower().replace("_", ""))
        )
        target = str(self.broker or given.get("broker") or given.get("brokeraddress") or "")
        host, _, port = target.rpartition("//")[2].partition(":")
        port = str(self.port or port or given.get("brokerport") or os.environ.get("HELICS_CONNECTION_PORT", ""))
        return f"{'localhost' if host in ('', '127.0.0.1') else host}:{port or f'the default {self.core_type} port'}"

    def helics_config(self) -> str:
        init = [self.core_init, "--maxsize=16000000" * self.small_messages]
        if self.core_type != "inproc":
            init += [option for option in LIVENESS.split() if option.partition("=")[0] not in self.core_init]
        config = {"name": self.name, "coreType": self.core_type, "loglevel": self.log_level, "uninterruptible": True}
        if self.core_type == "inproc":  # or it would share any core in the process, even another run's
            config["coreName"] = f"{self.broker}-{self.name}"
        optional = {"broker": self.broker, "brokerPort": self.port, "coreInitString": " ".join(init).strip()}
        return json.dumps(self.rest | config | {key: value for key, value in optional.items() if value})


def _read_config(path: Path) -> dict[str, Any]:
    # HELICS allows comments in its JSON.
    text = re.sub(r'("(?:\\.|[^"\\])*")|//[^\n]*|/\*.*?\*/', lambda m: m[1] or "", read_text(path, 5), flags=re.DOTALL)
    try:
        config = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON ({error}). Give a HELICS federate config.") from None
    if not isinstance(config, dict):
        raise InputError(f'{path}: a HELICS federate config is a JSON object, such as {{"name": "grid"}}.')
    return config
