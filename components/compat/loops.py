"""Write code at the start and end of a loop's pass. PsychoPy offers no hook outside a routine."""

from typing import Any


def write_around_passes(loop: Any, first: str, last: str) -> None:
    """Have each pass begin with the code `first`, and end with `last`.

    Call it only while a script is being written: PsychoPy writes from a copy of the experiment, so
    the loop that the user edits and saves stays as it is.
    """
    plain_start, plain_end = loop.writeLoopStartCode, loop.writeLoopEndCode

    def write_start(buff: Any) -> None:
        plain_start(buff)
        if first:
            buff.writeIndentedLines(first)

    def write_end(buff: Any) -> None:
        buff.writeIndentedLines(last)
        plain_end(buff)

    loop.writeLoopStartCode, loop.writeLoopEndCode = write_start, write_end
