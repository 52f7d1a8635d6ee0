"""The `jaxtvp` command."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Bad input gives one line on standard error, and status 1 or 2."""
    with _quitting_on_interrupt():
        from jaxtvp._cli.arguments import build_parser

        flags = vars(build_parser().parse_args(argv))
        from jaxtvp._cli.commands import run  # after parsing, so that --help is instant
        from jaxtvp._read import out_of_memory

    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            run(flags)
        return 0
    except OSError as error:
        _say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
    except MemoryError:
        _say("error", out_of_memory())
    except (ValueError, ImportError) as error:
        _say("error", error)
    except KeyboardInterrupt:
        return 130
    return 1


@contextmanager
def _quitting_on_interrupt() -> Iterator[None]:
    """Quit at once on Ctrl-C: an import may turn KeyboardInterrupt into another error, or none."""
    ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if ours := ours and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, lambda *_: os._exit(130))
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def _say(kind: str, message: object) -> None:
    from jaxtvp._cli.outputs import printable  # not at the top, so that --help is instant

    print(f"jaxtvp: {kind}: {printable(' '.join(str(message).split()))}", file=sys.stderr)
