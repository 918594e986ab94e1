"""`seqtol watch`: records what a CMM or probe delivers, unattended."""

import hashlib
import os
import re
import signal
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from seqtol._data_folder import data_folder
from seqtol._wording import alarm_lines, state_text
from seqtol.cli.common import MachineOption, PlanArgument, ServerOption, connect, plan_in_file
from seqtol.cli.hook_options import (
    FormatOption,
    OffsetsOption,
    RemeasureOption,
    UnitOption,
    checked_unit,
    offset_file,
)
from seqtol.cli.output import print_text
from seqtol.errors import FileError, SeqtolError

if TYPE_CHECKING:
    from seqtol._ingest.recording import Batch

_CALL_SECONDS = 10.0


def watch(
    plan: PlanArgument,
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="A folder, or an MTConnect agent's URL.")],
    offsets: OffsetsOption = None,
    form: FormatOption = None,
    unit: UnitOption = "",
    remeasure: RemeasureOption = False,
    machine: MachineOption = "",
    pattern: Annotated[
        list[str] | None,
        typer.Option("--pattern", metavar="GLOB", help="Read these files, in place of the usual suffixes."),
    ] = None,
    part_variable: Annotated[
        str,
        typer.Option("--part-variable", metavar="NAME", help="The agent's variable with the part's number."),
    ] = "",
    settle: Annotated[
        float,
        typer.Option("--settle", metavar="SECONDS", help="The quiet time after which a file is complete."),
    ] = 2.0,
    server: ServerOption = None,
) -> None:
    """Record readings from a hot folder or an MTConnect agent as they come.

    It keeps its place across restarts and holds readings on disk while the server is down. A bad file goes to
    the subfolder "rejected", with the reason. The offset file holds what the next cut needs, or is absent.

    Example: seqtol watch examples/drive-hub-cell.yaml cmm-results --offsets O7000.nc --format fanuc
    """
    from seqtol._ingest.agent import Agent
    from seqtol._ingest.folder import Folder
    from seqtol._ingest.recording import Settings
    from seqtol._ingest.spool import Spool
    from seqtol._ingest.watcher import Watcher

    is_agent = _is_agent(source, bool(pattern), bool(part_variable))
    if not 0.01 <= settle <= 600:
        raise SeqtolError("--settle is out of range; give from 0.01 to 600 seconds")
    settings = Settings(unit=checked_unit(unit), machine=machine, remeasure=remeasure)
    inline = plan_in_file(plan)
    name = plan.partition("@")[0] if inline is None else inline.name
    file = offset_file(offsets, form, name, machine, _say)
    source = source.rstrip("/") if is_agent else str(Path(source).resolve())
    with ExitStack() as stack:
        spool = stack.enter_context(closing(Spool(_spool_path(name, source))))
        feed: Agent | Folder
        if is_agent:
            feed = Agent(source, spool, settle=settle, part_variable=part_variable)
        else:
            feed = Folder(Path(source), spool, _say, settle=settle, patterns=pattern, own_file=offsets)
        client = stack.enter_context(connect(server, timeout=_CALL_SECONDS, retry_time=0.0))
        watcher = Watcher(
            client, inline or plan, feed, spool, settings=settings, offsets=file, say=_say, show=_show
        )
        if file:
            file.suspend("they are being brought up to date")
            stack.callback(file.suspend, "nothing keeps them up to date")
        stack.callback(
            signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.default_int_handler)
        )
        with suppress(KeyboardInterrupt):
            _say(f"Watching {source}. Stop with Ctrl-C.")
            while True:
                watcher.step()
                time.sleep(min(settle / 2, 0.5))


def _is_agent(source: str, has_pattern: bool, has_part_variable: bool) -> bool:
    is_agent = bool(re.match("https?://", source, re.IGNORECASE))
    if not is_agent and not os.path.isdir(source):
        raise FileError(source, None, "is not a folder or an http:// address; check it")
    if has_pattern if is_agent else has_part_variable:
        raise SeqtolError("--pattern is for a folder and --part-variable for an agent; leave the other out")
    return is_agent


def _spool_path(plan: str, source: str) -> Path:
    name = hashlib.sha256(ascii((plan, source)).encode()).hexdigest()[:16]
    return data_folder() / "watch" / f"{name}.sqlite"


def _say(text: str, style: str = "") -> None:
    print_text(f"{time.strftime('%Y-%m-%d %H:%M:%S')}  {text}", style)


def _show(batch: "Batch") -> None:
    for submission in batch.submissions:
        if submission.status is None:
            _say(f"{batch.source}: part {submission.part!r} has no new reading.")
            continue
        state = state_text(submission.status.state)
        values = " ".join(f"{m.dimension}={m.value:.12g}" for m in submission.measurements)
        _say(f"{batch.source}: recorded {values}; part {submission.part!r} is {state}.")
        for line in alarm_lines(submission.status):
            _say(line, "bold red")
    if batch.unmapped:
        _say(f"{batch.source}: not mapped: {', '.join(batch.unmapped)}")
