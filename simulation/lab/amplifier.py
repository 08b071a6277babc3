"""The virtual amplifier's process. It streams over real LSL until its parent ends."""

import contextlib
import shutil
import time
from multiprocessing.connection import Connection

from phasekit.hardware.child import connect_to_parent, raise_priority
from phasekit.hardware.streams import lsl
from phasekit.simulation.lab.streams import VirtualStream

_LONGEST_NAP_S = 0.05
# After a sudden end, the recorder and the timing process need a moment to close in good order.
_LINGER_S = 1.0


def serve(connection: Connection) -> None:
    """Receive the wiring's folder and then the streams to send. None means stop."""
    folder = connection.recv()
    streams: list[VirtualStream] = []
    asked_lsl = float("-inf")
    raise_priority()
    try:
        while True:
            # Look for messages only now and then: on a busy computer, doing so before each chunk
            # makes the streams fall behind.
            if lsl.now() - asked_lsl > _LONGEST_NAP_S:
                asked_lsl = lsl.now()
                while connection.poll():
                    if (new := connection.recv()) is None:
                        return
                    new.open(folder)
                    streams.append(new)
            stream = min(streams, key=lambda s: s.due_lsl, default=None)
            nap_s = stream.due_lsl - lsl.now() if stream else _LONGEST_NAP_S
            if stream and nap_s <= 0:
                stream.push()
            else:
                time.sleep(min(nap_s, _LONGEST_NAP_S))
    except (EOFError, ConnectionError):
        time.sleep(_LINGER_S)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    with contextlib.suppress(EOFError, ConnectionError):
        serve(connect_to_parent())
