"""Run a program so that neither it nor its children outlive a time-out or an interrupt."""

import errno
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Hashable
from contextlib import suppress
from pathlib import Path
from typing import Any

STDOUT, STDERR = "stdout.log", "stderr.log"
_GRACE_SECONDS = 2.0
_INTERRUPTED = 130
# A fork lets go of its files as soon as it starts its own program.
_BUSY_TRIES, _BUSY_SECONDS = 20, 0.05

# The program has its own process group so that it can be ended as a whole, which also puts it
# out of reach of Ctrl-C; and Python tells only its main thread of an interrupt. This watcher
# stays in our group and ends the program's when it gets Ctrl-C, or when its input closes
# without a line because we were killed. It is given nothing but the number of the group.
_WATCHER = f"""
end() {{
    trap '' INT
    kill -s TERM -- "-$1" && sleep 1 && kill -s KILL -- "-$1"
    exit {_INTERRUPTED}
}}
trap '' HUP TERM
trap 'end "$1"' INT
read -r line || end "$1"
"""
# The watcher of each program that this process is running, and on whose behalf.
_watchers: dict[subprocess.Popen[bytes], Hashable] = {}
_watchers_lock = threading.Lock()


def end_programs(owner: Hashable) -> None:
    """End the programs that any thread is running for an owner, as Ctrl-C in a terminal would."""
    with _watchers_lock:
        for watcher in [watcher for watcher, whose in _watchers.items() if whose == owner]:
            del _watchers[watcher]
            assert watcher.stdin is not None
            watcher.stdin.close()
            watcher.stdin = None


def _start(args: list[str], **options: Any) -> subprocess.Popen[bytes]:
    """Start a program. One that was just written is busy while another thread's fork holds it."""
    for _ in range(_BUSY_TRIES):
        try:
            return subprocess.Popen(args, **options)
        except OSError as error:
            if error.errno != errno.ETXTBSY:
                raise
            time.sleep(_BUSY_SECONDS)
    return subprocess.Popen(args, **options)


def run_program(
    args: list[str], folder: Path, timeout: float | None, owner: Hashable = None
) -> int | None:
    """Run a program in a folder, with its output in two log files there.

    Returns
    -------
    int or None
        The exit status, negative for a signal; None after a time-out.
    """
    # Files, not pipes: a child that inherits a pipe would keep us waiting after the time-out.
    with open(folder / STDOUT, "wb") as stdout, open(folder / STDERR, "wb") as stderr:
        process = _start(
            args,
            cwd=folder,
            env={**os.environ, "PWD": str(folder)},
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=stderr,
            start_new_session=True,
        )
    watcher, status = None, None
    try:
        if (watcher := _watch(process.pid)) is not None:
            with _watchers_lock:
                _watchers[watcher] = owner
        with suppress(subprocess.TimeoutExpired):
            status = process.wait(timeout)
    finally:
        if status is None:
            _end_group(process)
        if watcher is not None:
            with _watchers_lock:
                _watchers.pop(watcher, None)
            watcher.communicate(b"\n" if watcher.stdin else None)
    if watcher is not None and watcher.returncode == _INTERRUPTED:
        raise KeyboardInterrupt  # the point did not fail, and a cut-off output is no result
    return status


def _watch(group: int) -> subprocess.Popen[bytes] | None:
    if sys.platform == "win32":
        return None
    return subprocess.Popen(
        ["/bin/sh", "-c", _WATCHER, "skwls-watcher", str(group)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )


def _end_group(process: subprocess.Popen[bytes]) -> None:
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True)
    else:
        try:
            # Asked first, a launcher such as mpirun can stop its remote ranks.
            with suppress(ProcessLookupError, PermissionError, subprocess.TimeoutExpired):
                os.killpg(process.pid, signal.SIGTERM)
                process.wait(_GRACE_SECONDS)
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
    process.wait()
