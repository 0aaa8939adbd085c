"""The `emdesign` command line."""

import io
import sys
from collections.abc import Sequence

import typer

from emdesign.cli.commands import app
from emdesign.cli.startup import tune_interpreter
from emdesign.cli.warnings import printed_warnings
from emdesign.errors import EmdesignError, InputError, RejectedDesign
from emdesign.runs.tracebacks import place_in_device, with_traceback


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status.

    The status is 0 on success, 2 for bad input, 130 after an interrupt and 1 for any other error.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # A Windows pipe may be unable to encode μ.
    if arguments is None and sys.argv[1:]:
        tune_interpreter(sys.argv[1])
    arguments = (sys.argv[1:] if arguments is None else list(arguments)) or ["--help"]
    try:
        with printed_warnings():
            status = app(arguments, prog_name="emdesign", standalone_mode=False) or 0
    except typer.TyperException as error:
        return _fail(error.format_message(), 2)
    except (InputError, RejectedDesign) as error:
        return _fail(f"{place_in_device(error)}{error}", 2)
    except EmdesignError as error:
        return _fail(str(error), 1)
    except (KeyboardInterrupt, typer.Abort):
        status = 130
    except Exception as error:
        print(with_traceback(error), file=sys.stderr)
        return 1
    if status == 130:
        print("interrupted; to resume a run, repeat the same command", file=sys.stderr)
    return int(status)


def _fail(message: str, status: int) -> int:
    print("error:", *message.split(), file=sys.stderr)
    return status
