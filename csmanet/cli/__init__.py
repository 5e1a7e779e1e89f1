"""The `csmanet` command. Each command imports what it needs when it runs, to keep --help quick."""

import gc
import os
import sys
import warnings
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from analysis.report import workers
from csma_core.errors import CsmanetError, CsmanetWarning, InputError
from csmanet.cli import broker, examples, live, results, run, steer, sweep, theory, watch
from csmanet.launcher.interrupts import interrupt_without_fail

_OBJECTS_BETWEEN_COLLECTIONS = 100_000


class _Commands(TyperGroup):
    """Reports an option's bad value in one line, like any other bad input."""

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except typer.BadParameter as error:
            if type(error) is not typer.BadParameter:  # something is missing, so the usage helps
                raise
            raise InputError(error.format_message()) from None


app = typer.Typer(
    name="csmanet",
    cls=_Commands,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    *(run.run, examples.examples, results.report, results.export),
    *(watch.watch, live.status, live.node, steer.change, steer.leave, steer.stop),
    *(run.medium, broker.broker),
    *(theory.solve, theory.optimise, theory.simulate),
    *(sweep.sweep, theory.reproduce, examples.schema),
):
    app.command("set" if command is steer.change else None)(command)
app.command("optimize", hidden=True)(theory.optimise)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"csmanet {version('csmanet')}")
        raise typer.Exit


@app.callback()
def _csmanet(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Emulate a CSMA wireless network, and set the result beside exact polling theory.

    Example: csmanet run join-leave
    """


def _show_warning(
    message: Warning | str, category: type[Warning], *_: object, **__: object
) -> None:
    kind = "" if category is CsmanetWarning else f"{category.__name__}: "
    print(f"warning: {kind}{message}", file=sys.stderr)


def main() -> None:
    """Run the command line. A failure ends in one message and an exit status."""
    # The matrices here are small, and idle BLAS threads would spin on the cores that we need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The libraries make half a million lasting objects. By default, Python searches them all for
    # garbage several times while they load.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    workers.MAY_FORK = True
    interrupt_without_fail()
    warnings.showwarning = _show_warning
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        try:
            app(prog_name="csmanet")
        finally:
            sys.stdout.flush()
    except CsmanetError as error:
        print(f"csmanet: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
    except OSError as error:
        # Python would try again to flush what could not be written.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            sys.exit(f"csmanet: {error.filename or 'output'}: {error.strerror or error}")
    except MemoryError:
        sys.exit("csmanet: out of memory")
