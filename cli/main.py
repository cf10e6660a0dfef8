"""The framemend command. Each command imports what it needs, so that --help stays quick."""

import atexit
import gc
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperGroup

from ..common.errors import BadInput, FramemendError
from ..common.passwords import hide_in_text
from ..runs.drive.interrupt import as_ctrl_c
from .options import (
    Cluster,
    Jobs,
    Links,
    Listen,
    Lossless,
    Netem,
    NoVideo,
    Offline,
    Out,
    Overwrite,
    Pcap,
    ScenarioName,
    Sets,
    To,
    ToEach,
    Vmaf,
    Wait,
    file,
    flag,
)

if TYPE_CHECKING:
    from ..router.ending import EndingRule


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        """Run a command, and hide passwords in a usage error, which quotes the stray word."""
        try:
            return super().invoke(ctx)
        except Exception as error:  # Typer's versions differ in where they keep its class
            if isinstance(message := vars(error).get("message"), str):
                vars(error)["message"] = hide_in_text(message)
            raise

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """List each command with its whole summary, which Typer would cut to one line."""
        with formatter.section("Commands"):
            formatter.write_dl([(name, each.help or "") for name, each in self.commands.items()])


app = typer.Typer(
    cls=_Commands,
    description="A testbed for video over lossy networks, on real sockets.",
    epilog="Try: framemend compare outages",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib import metadata

        print(f"framemend {metadata.version('framemend')}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    _version: Annotated[
        bool,
        typer.Option(
            "--version",
            callback=_print_version,
            is_eager=True,
            description="Show the version and exit.",
        ),
    ] = False,
) -> None:
    pass


@app.command()
def run(
    scenario: ScenarioName = None,
    sets: Sets = None,
    links: Links = None,
    netem: Netem = None,
    out: Out = None,
    offline: Offline = False,
    lossless: Lossless = False,
    no_video: NoVideo = False,
    overwrite: Overwrite = False,
    vmaf: Vmaf = False,
    pcap: Pcap = False,
) -> None:
    """Stream a clip through sender, router and receiver, and score it."""
    from . import arguments, jobs, repeating

    settings = arguments.scenario_from(scenario, sets, netem, links=links)
    repeating.refuse_advice(scenario)
    from ..runs.jobs.run import Job

    with jobs.audience(no_video=no_video) as audience:
        job = Job(
            out or arguments.new_folder(scenario or "run"),
            offline=offline,
            lossless=lossless,
            overwrite=overwrite,
            vmaf=vmaf,
            capture=pcap,
            audience=audience,
        )
        outcome = job.carry_out(settings, None)
    jobs.conclude(outcome)


@app.command()
def compare(
    scenario: ScenarioName = None,
    schemes: Annotated[
        str,
        typer.Option(
            metavar="A,B,C",
            description="The schemes to compare. Each is a scheme's name, a file, or a name with "
            "a codec, controller or scheduler, such as auto+av1. Default: a few that suit the "
            "scenario.",
        ),
    ] = "",
    seeds: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            description="How many seeds to run. Default: from 4 to 48, until the schemes can be "
            "told apart.",
        ),
    ] = None,
    each_link: Annotated[bool, flag("--each-link", "Also run every link alone.")] = False,
    sets: Sets = None,
    links: Links = None,
    netem: Netem = None,
    out: Out = None,
    offline: Offline = False,
    lossless: Lossless = False,
    no_video: NoVideo = False,
    overwrite: Overwrite = False,
    vmaf: Vmaf = False,
    pcap: Pcap = False,
) -> None:
    """Run several schemes on the same clip, channel and budget, and judge them."""
    from . import arguments, jobs, repeating

    settings = arguments.scenario_from(scenario, sets, netem, links=links)
    repeating.refuse_advice(scenario)
    if not (names := arguments.names_in(schemes)):
        settings, names, had_each_link = repeating.compared(scenario, settings)
        each_link = each_link or had_each_link
    from ..runs.jobs.run import Job

    with jobs.audience(no_video=no_video) as audience:
        job = Job(
            out or arguments.new_folder(scenario or "run"),
            offline=offline,
            lossless=lossless,
            overwrite=overwrite,
            vmaf=vmaf,
            capture=pcap,
            seeds=seeds,
            each_link=each_link,
            audience=audience,
        )
        outcome = job.carry_out(settings, names)
    jobs.conclude(outcome)


@app.command()
def advise(
    scenario: ScenarioName = None,
    find: Annotated[
        str,
        typer.Option(
            metavar="delay|rate|max-rate",
            description="What to find: the least play-out delay, the least wire rate, or the "
            "highest wire rate.",
        ),
    ] = "delay",
    at_least: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FIELD=X",
            description="A lower bound that each run must meet, such as psnr_y_p5=35. May be "
            "repeated.",
        ),
    ] = None,
    at_most: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FIELD=X",
            description="An upper bound that each run must meet, such as frozen_s=0.2. May be "
            "repeated.",
        ),
    ] = None,
    schemes: Annotated[
        str,
        typer.Option(
            metavar="A,B,C",
            description="The schemes to try, named as for compare. Default: the scenario's, or "
            "auto.",
        ),
    ] = "",
    seeds: Annotated[
        int, typer.Option(description="How many seeds to search with. One in 20 may miss the goal.")
    ] = 20,
    sets: Sets = None,
    links: Links = None,
    netem: Netem = None,
    out: Out = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    overwrite: Overwrite = False,
) -> None:
    """Find the least delay, or the least or highest bit rate, that meets a goal."""
    from ..studies.advice.job import Advising
    from ..studies.advice.question import ask
    from . import advice, arguments

    names = arguments.names_in(schemes)
    settings = arguments.scenario_from(scenario, sets, netem, links=links)
    out = out or arguments.new_folder("advice")
    goal = advice.goal_from(at_least or [], at_most or [])
    question = ask(settings, names, find.strip().lower(), goal, seeds)
    advice.carry_out(Advising(question, out, jobs=jobs, cluster=cluster, overwrite=overwrite))


@app.command()
def measure(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE]...",
            description="Logs of ping, irtt, iperf3 or SRT, a capture, or a trace.",
        ),
    ] = None,
    listen: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT", description="Be the far end: listen here for one measurement."
        ),
    ] = None,
    to: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT[@LOCAL]",
            description="Be the near end: measure the path to this far end. LOCAL is the address "
            "or interface to send from.",
        ),
    ] = None,
    seconds: Annotated[
        float | None,
        typer.Option(
            metavar="N",
            description="How long to measure. Default: 60. A far end allows up to 1800.",
        ),
    ] = None,
    max_kbps: Annotated[
        float | None,
        typer.Option(
            metavar="R",
            description="The highest rate to send each way, in kbit/s. Default: 10000. A far end "
            "allows up to 50000.",
        ),
    ] = None,
    wait: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            ge=0,
            description="With --to: how long to wait for the far end to answer. Default: 15.",
        ),
    ] = None,
    interval: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", description="The time between pings, for a log that does not say."
        ),
    ] = None,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Record your own network, between two hosts or from logs, as a channel to replay."""
    from . import measure as command

    options = command.MeasureOptions(
        listen=listen,
        to=to,
        seconds=seconds,
        max_kbps=max_kbps,
        wait_s=wait,
        out=out,
        overwrite=overwrite,
        interval_s=interval,
    )
    command.measure(files or [], options)


@app.command()
def send(
    scenario: ScenarioName = None,
    *,
    to: ToEach,
    sets: Sets = None,
    links: Links = None,
    wait: Wait = 300,
    sdp: Annotated[Path | None, file("--sdp", "Write an SDP file for ffmpeg or ffplay.")] = None,
    sdp_to: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            description="Where the player listens, if that is not the address in --to.",
        ),
    ] = None,
    needs_answer: Annotated[
        bool, flag("--needs-answer", "Start only once a framemend receiver answers.")
    ] = False,
) -> None:
    """Run only the sender, which starts once something listens at the far end."""
    from . import arguments, roles

    settings = arguments.scenario_from(scenario, sets, links=links)
    roles.send(settings, to, wait_s=wait, sdp_file=sdp, sdp_to=sdp_to, only_ours=needs_answer)


@app.command()
def route(
    scenario: ScenarioName = None,
    *,
    listen: Listen,
    to: To,
    source: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="HOST:PORT",
            description="Admit only this sender. Port 0 admits any port of that host.",
        ),
    ] = None,
    sets: Sets = None,
    links: Links = None,
    netem: Netem = None,
    netem_reply: Annotated[
        str | None, typer.Option(metavar="TEXT", description="Like --netem, but for the way back.")
    ] = None,
    record: Annotated[
        Path | None, file("--record", "Write the losses to a file that channel.pattern replays.")
    ] = None,
    pcap: Annotated[Path | None, file("--pcap", "Write what is forwarded, for Wireshark.")] = None,
    counts: Annotated[Path | None, file("--counts", "Write the packet counts as JSON.")] = None,
    once: Annotated[
        bool, flag("--once", "End after one framemend stream, or when the traffic falls silent.")
    ] = False,
    precise: Annotated[
        bool, flag("--precise", "Keep delays exact by keeping a core busy.")
    ] = False,
    wait: Wait = 300,
    overwrite: Overwrite = False,
    by_heartbeat: Annotated[
        bool, flag("--by-heartbeat", "With --once: fail soon if the sender dies in mid-stream.")
    ] = False,
    as_json: Annotated[
        bool, flag("--json", "Print the listening address and the final counts as lines of JSON.")
    ] = False,
    stdin: Annotated[
        bool,
        flag(
            "--stdin",
            "Like --json, but also read changes to the channel as lines of JSON, until "
            "standard input closes.",
        ),
    ] = False,
) -> None:
    """Run only the router, which emulates a lossy link for any UDP traffic until Ctrl-C."""
    from ..runs.jobs.console import Output
    from . import arguments, roles

    output = Output() if as_json or stdin else None
    roles.route(
        arguments.scenario_from(scenario, sets, netem, netem_reply, links=links),
        roles.RouteEnds(listen=listen, to=to, source=source, wait_s=wait),
        roles.RouteFiles(losses=record, capture=pcap, counts=counts, overwrite=overwrite),
        _ending_rule(once=once, by_heartbeat=by_heartbeat, wait_s=wait),
        precise=precise,
        json_output=output,
        takes_changes=stdin,
    )


def _ending_rule(*, once: bool, by_heartbeat: bool, wait_s: float) -> "EndingRule":
    from ..router import ending

    if not once:
        return ending.UntilStopped()
    if by_heartbeat:
        return ending.AfterOneStreamOrDeadSender(wait_s)
    return ending.AfterOneStream(wait_s)


@app.command()
def receive(
    scenario: ScenarioName = None,
    listen: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            description="Where to listen. With --pcap: the address that the video was sent to.",
        ),
    ] = None,
    sets: Sets = None,
    sdp: Annotated[
        Path | None, file("--sdp", "The SDP file that describes another program's stream.")
    ] = None,
    pcap: Annotated[
        Path | None, file("--pcap", "Read a packet capture in place of a socket.")
    ] = None,
    flow: Annotated[
        int | None,
        typer.Option(
            metavar="N", description="With --pcap: which video to read, if the capture has several."
        ),
    ] = None,
    out: Out = None,
    lossless: Lossless = False,
    no_video: NoVideo = False,
    overwrite: Overwrite = False,
    wait: Wait = 300,
    pipe: Annotated[
        bool, flag("--pipe", "Write Y4M to standard output, and keep nothing without --out.")
    ] = False,
) -> None:
    """Run only the receiver, for one stream from framemend or in another program's RTP."""
    from . import arguments, roles

    descriptor = roles.claim_output() if pipe else None
    roles.receive(
        arguments.scenario_from(scenario, sets),
        roles.ReceiveInput(listen=listen, sdp_file=sdp, capture=pcap, flow=flow, wait_s=wait),
        roles.ReceiveOutput(
            out=out, pipe=descriptor, lossless=lossless, no_video=no_video, overwrite=overwrite
        ),
    )


@app.command()
def score(
    received: Annotated[
        Path, typer.Argument(description="A video, or the --out of receive --lossless.")
    ],
    source: Annotated[
        str | None, typer.Argument(description="The original. Default: the scenario's.")
    ] = None,
    scenario: Annotated[
        str | None,
        typer.Option(
            "--scenario",
            metavar="SCENARIO",
            description="A scenario whose source keys describe the original.",
        ),
    ] = None,
    sets: Sets = None,
    links: Links = None,
    out: Out = None,
    overwrite: Overwrite = False,
    vmaf: Vmaf = False,
    no_video: NoVideo = False,
    offset: Annotated[
        int | None,
        typer.Option(
            metavar="FRAMES",
            description="How many frames the video lags its source, negative if it starts later "
            "in the source. Further frames are paired by their timestamps.",
        ),
    ] = None,
    in_order: Annotated[
        bool, flag("--in-order", "Pair the frames one by one, as they come.")
    ] = False,
    overlap: Annotated[
        bool, flag("--overlap", "Score only the part of the source that the video covers.")
    ] = False,
    received_size: Annotated[
        str | None,
        typer.Option(
            metavar="WxH", description="The picture size of a raw .yuv file. Default: the source's."
        ),
    ] = None,
) -> None:
    """Score a received video against its source, after lining their frames up."""
    from . import arguments, jobs

    if not (source or scenario or sets):
        raise BadInput("name the source too: framemend score RECEIVED SOURCE")
    if source:
        sets = [*(sets or []), f"source.path={source}"]
    settings = arguments.scenario_from(scenario, sets, links=links)
    from ..runs.jobs.score import score as score_video

    with jobs.audience(no_video=no_video) as audience:
        outcome = score_video(
            received,
            settings,
            out or arguments.new_folder("score"),
            overwrite=overwrite,
            with_vmaf=vmaf,
            offset=offset,
            in_order=in_order,
            overlap=overlap,
            received_size=received_size,
            audience=audience,
        )
    jobs.conclude(outcome)


@app.command()
def demo(
    scenario: ScenarioName = None,
    schemes: Annotated[
        str,
        typer.Option(
            metavar="A,B",
            description="The schemes on the left and on the right, named as for compare.",
        ),
    ] = "",
    sets: Sets = None,
    links: Links = None,
    port: Annotated[
        int, typer.Option(ge=0, le=65535, description="The port to serve on. 0 picks a free one.")
    ] = 8765,
    host: Annotated[
        str, typer.Option("--host", metavar="HOST", description="The address to serve on.")
    ] = "127.0.0.1",
    allow_remote: Annotated[
        bool,
        typer.Option(
            "--allow-remote",
            description="Serve other hosts too, if they have the token in the printed URL.",
        ),
    ] = False,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", description="Only print the URL.")
    ] = False,
) -> None:
    """Loop a clip through the three processes, and inject loss from a web page."""
    from ..common.udp import Address
    from . import demo as page

    page.demo(
        scenario,
        sets,
        links,
        Address(host, port),
        schemes=schemes,
        allow_remote=allow_remote,
        browser=not no_browser,
    )


@app.command()
def sweep(
    scenario: ScenarioName = None,
    *,
    out: Annotated[
        Path,
        typer.Option(
            metavar="DIR",
            description="Where results go. The same command resumes a sweep that stopped.",
        ),
    ],
    schemes: Annotated[
        str,
        typer.Option(
            metavar="A,B,C",
            description="The schemes to run, named as for compare. Default: the scenario's.",
        ),
    ] = "",
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B,C", description="A key and the values to try for it. May be repeated."
        ),
    ] = None,
    seeds: Annotated[
        int, typer.Option(ge=1, description="How many seeds to run for each combination.")
    ] = 5,
    sets: Sets = None,
    links: Links = None,
    netem: Netem = None,
    live: Annotated[
        bool, typer.Option("--live", description="Run over real sockets, one run at a time.")
    ] = False,
    jobs: Jobs = None,
    cluster: Cluster = None,
    overwrite: Overwrite = False,
    vmaf: Vmaf = False,
) -> None:
    """Run every combination of some keys' values over several seeds, on the virtual clock."""
    from . import sweeps

    values = sweeps.varied(vary or [], schemes)
    settings = sweeps.scenario_from(scenario, sets, netem, links, values)
    from ..studies.sweep.job import Sweep

    job = Sweep(
        settings,
        values,
        seeds=seeds,
        out=out,
        live=live,
        vmaf=vmaf,
        jobs=jobs,
        cluster=cluster,
        overwrite=overwrite,
    )
    sweeps.carry_out(job)


@app.command()
def report(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", description="The folder of an earlier result.")
    ],
) -> None:
    """Make report.html again from the results in a folder."""
    from . import pages

    pages.write_again(folder)


@app.command()
def reproduce(
    paper: Annotated[str, typer.Argument(description="adsumilli, ma, phadikar or reddy")],
    data: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", description="The paper's images or clips. Default: the samples."
        ),
    ] = None,
    out: Out = None,
    quick: Annotated[
        bool, typer.Option("--quick", description="Take a rough look, which needs only seconds.")
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Measure a paper's main tables and curves, beside the published figures."""
    from . import papers

    papers.reproduce(paper, data, out, quick=quick, overwrite=overwrite)


@app.command("list")
def list_parts() -> None:
    """Show the schemes, channels, scenarios, codecs and samples."""
    from . import catalogue

    catalogue.show()


def main() -> None:
    atexit.register(gc.freeze)  # or Python spends a last half second on collecting garbage
    try:
        with as_ctrl_c():
            app()
    except (FramemendError, OSError) as error:
        print(f"framemend: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, BadInput) else 1)
