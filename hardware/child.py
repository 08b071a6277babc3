"""Start helper processes that end when their parent does, even if it crashes.

Each runs one module in a new Python. `multiprocessing` would import the parent's script again
on Windows and macOS, and a Builder script opens a window when it is imported.
"""

import contextlib
import logging
import os
import secrets
import signal
import site
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator
from multiprocessing.connection import Connection, answer_challenge, deliver_challenge
from typing import IO, Any

import psutil

from phasekit.core.errors import DeviceError
from phasekit.core.failures import tell_errors_briefly
from phasekit.core.terminal import UNLABELLED

logger = logging.getLogger(__name__)

_START_S = 120.0
# Started from a program with no console, as Builder is, a helper would open one over the stimuli.
NO_WINDOW: int = getattr(subprocess, "CREATE_NO_WINDOW", 0)
# As `python -m`, but with the parent's packages. Standalone's Python sees plugins only once
# PsychoPy has added their folder, and a bundled Python may ignore PYTHONPATH.
_BOOT = (
    "import os, runpy, site, sys;"
    "sys.path[:] = os.environ['PHASEKIT_PATH'].split(os.pathsep);"
    "plugins = os.environ['PHASEKIT_SITE'];"
    "plugins and site.addsitedir(plugins);"
    "runpy.run_module(sys.argv.pop(), run_name='__main__', alter_sys=True)"
)


class Child:
    """A helper process. Its module calls `connect_to_parent` for the other end of `connection`."""

    def __init__(self, module: str) -> None:
        self._module = module
        self._key = secrets.token_hex()
        self._server = socket.create_server(("127.0.0.1", 0))
        self._connection: Connection | None = None
        environment = os.environ | {
            "PHASEKIT_PARENT": f"{self._server.getsockname()[1]} {self._key}",
            "PHASEKIT_PATH": os.pathsep.join(map(str, filter(None, sys.path))),
            "PHASEKIT_SITE": str(site.USER_SITE) if site.ENABLE_USER_SITE else "",
            "OMP_NUM_THREADS": "1",
            "OPENBLAS_NUM_THREADS": "1",
        }
        # In a group of its own, Ctrl-C does not end the child before it has tidied up.
        apart: dict[str, Any] = {"process_group": 0}
        if sys.platform == "win32":
            # Its own hidden console also lets it tidy up when ours is closed. We show its output.
            flags = subprocess.CREATE_NEW_PROCESS_GROUP | NO_WINDOW
            apart = {"creationflags": flags, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
            environment["PYTHONIOENCODING"] = "utf-8"
        command = [sys.executable, "-P", "-c", _BOOT, module]
        self.process = subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL, **apart)
        logger.debug("Started %s as process %d.", module, self.process.pid)
        if self.process.stdout:
            threading.Thread(target=_relay, args=[self.process.stdout], daemon=True).start()

    @property
    def connection(self) -> Connection:
        """The link to the child. The first use waits for it to start."""
        if self._connection is None:
            with self._server:
                self._connection = _wrap(self._accept())
            deliver_challenge(self._connection, self._key.encode())
        return self._connection

    def close(self, timeout_s: float = 5.0) -> None:
        """Close the connection, which tells the child to end, and wait for it."""
        self._server.close()
        if self._connection is not None:
            self._connection.close()
        try:
            self.process.wait(timeout_s if self._connection is not None else 0)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()

    def _accept(self) -> socket.socket:
        self._server.settimeout(0.1)
        for _ in range(round(_START_S / 0.1)):
            with contextlib.suppress(TimeoutError):
                return self._server.accept()[0]
            if self.process.poll() is not None:
                break
        raise DeviceError(f"The helper process {self._module} did not start; see its error above.")


def connect_to_parent() -> Connection:
    """Return the child's end. Once the parent is gone, using it raises `EOFError` or `OSError`."""
    tell_errors_briefly()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # So that `finally` blocks run.
    port, key = os.environ.pop("PHASEKIT_PARENT").split()
    try:
        connection = _wrap(socket.create_connection(("127.0.0.1", int(port))))
        answer_challenge(connection, key.encode())
    except (EOFError, OSError):
        sys.exit(0)
    return connection


def raise_priority() -> str:
    """Raise the priority of this thread and of those that it starts. Returns the level granted."""
    with contextlib.suppress(OSError, psutil.Error):
        if sys.platform == "linux":
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(10))
            return "real-time"
        psutil.Process().nice(psutil.HIGH_PRIORITY_CLASS if sys.platform == "win32" else -10)
        return "high"
    return "normal"


@contextlib.contextmanager
def ordinary_children() -> Iterator[None]:
    """Keep programs started in this block from inheriting a real-time priority."""
    if sys.platform == "linux" and os.sched_getscheduler(0) == os.SCHED_FIFO:
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
        try:
            yield
        finally:
            raise_priority()
    else:
        yield


def _relay(output: IO[bytes]) -> None:
    with output:
        for line in output:
            # The child has labelled its messages, and left out those that are not wanted.
            logger.warning(line.decode(errors="replace").rstrip(), extra=UNLABELLED)


def _wrap(link: socket.socket) -> Connection:
    link.setblocking(True)
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return Connection(link.detach())
