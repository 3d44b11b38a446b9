"""Writing where `helics run` itself writes. It sends each federate's output to a log file."""

import contextlib
import os
from functools import cache
from pathlib import Path
from typing import TextIO

import click

_ROOM = 400


def tell(text: str, err: bool = False) -> None:
    """As `click.echo`, and on the runner's output too."""
    click.echo(text, err=err)
    if runner := _runner_output():
        with contextlib.suppress(OSError):  # its reader may have gone
            click.echo(text, runner)


@cache
def _runner_output() -> TextIO | None:
    """None if this process was not started by `helics run`, or already writes there."""
    import psutil

    with contextlib.suppress(psutil.Error, OSError):
        for parent in psutil.Process().parents()[:3]:  # there may be a shell or a launcher between
            words = parent.cmdline()
            if "run" in words and any(Path(word).stem == "helics" for word in words[: words.index("run")]):
                if {"--silent", "--no-log-files"} & set(words):
                    return None
                return _output_of(parent.pid)
    return None


def _output_of(pid: int) -> TextIO:
    """On Linux whatever it is; elsewhere, the terminal."""
    path = Path(f"/proc/{pid}/fd/1")
    path = path if path.exists() else Path("CON" if os.name == "nt" else "/dev/tty")
    output = path.open("a", buffering=1, encoding="utf-8", errors="replace")
    if path.is_file():  # there the runner goes on writing from where it was, so its last words need room
        output.write(" " * _ROOM + "\n")
    return output
