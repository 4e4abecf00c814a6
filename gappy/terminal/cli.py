"""The one `gappy` command. A subcommand's module is imported only when it is called."""

import sys
from collections.abc import Sequence
from importlib.metadata import version
from typing import NoReturn

from cyclopts import App, CycloptsError, Parameter

from ..errors import InputError, ServiceError, missing_extra
from .console import configure_logging

_DAEMON = "gappy_daemon.commands"
_TRAINER = "gappy_training.commands"
_SIMULATOR = "gappy_sensorsim"
_COMMANDS = {
    "demo": (_SIMULATOR, "Run the whole job once on a bundled example."),
    "solve": (_SIMULATOR, "Solve a test problem with MFEM and save its snapshots."),
    "train": (_TRAINER, "Build a model from snapshots."),
    "place": (_TRAINER, "Choose where the sensors go."),
    "evaluate": (_TRAINER, "Measure a model and its sensors against snapshots."),
    "study": (_TRAINER, "Regenerate the tables of the Gappy AE paper."),
    "run": (_DAEMON, "Reconstruct live MQTT streams into their stores."),
    "adopt": (_DAEMON, "Go on in the same stores with a new model or changed sensors."),
    "publish": (_SIMULATOR, "Play snapshots to the broker as a sensor stream."),
    "listen": (_DAEMON, "Show what the broker or a recording carries, and the table rows for it."),
    "record": (_DAEMON, "Save the streams' messages to a file."),
    "replay": (
        _DAEMON,
        "Reconstruct recordings into the stores, or publish them again.",
    ),
    "forecast": (_DAEMON, "Say what a store's field will do, perhaps under a plan of its inputs."),
    "export": (_DAEMON, "Write a span of a store as NetCDF or Zarr, for ParaView, or as a table."),
    "plot": (
        _DAEMON,
        "Draw moments, a point's history or an animation from a store.",
    ),
    "view": (_DAEMON, "Open stores in the page, with no daemon."),
    "check": (_DAEMON, "Say how far to trust a store, by predicting each sensor from the others."),
    "verify": (_DAEMON, "Find a store's missing or damaged chunks, and rebuild what can be."),
    "info": (_DAEMON, "Show how a file is understood, with its first values."),
}


def build_app(called: Sequence[str]) -> App:
    app = App(
        name="gappy",
        help="Reconstruct a whole physical field from a dozen sensors, live.\n\n"
        "Example: `gappy demo`",
        version=lambda: version("gappyd"),
        default_parameter=Parameter(negative=()),
        result_action="return_value",
        suppress_keyboard_interrupt=False,
    )
    for order, (name, (package, summary)) in enumerate(_COMMANDS.items()):
        # A summary lets the list of commands do without imports, but hides a command's own help.
        about = None if name in called else summary
        app.command(f"{package}.{name}:{name}", name=name, help=about, sort_key=order)
    return app


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit 0 on success, 2 for bad input and 1 for any other failure."""
    configure_logging()
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        build_app(arguments[:1])(arguments, exit_on_error=False, print_error=False)
    except CycloptsError as error:
        _fail(f"{error} See --help.", 2)
    except InputError as error:
        _fail(error, 2)
    except ImportError as error:
        cause = error.__cause__ if isinstance(error.__cause__, ImportError) else error
        if advice := missing_extra(cause.name):
            _fail(advice, 2)
        raise
    except (ServiceError, OSError) as error:
        _fail(error, 1)
    except KeyboardInterrupt:
        _fail("interrupted", 1)


def _fail(message: object, code: int) -> NoReturn:
    print(f"gappy: {message}", file=sys.stderr)
    raise SystemExit(code)
