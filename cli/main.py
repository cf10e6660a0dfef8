"""The framemend command. Each command imports what it needs, so that --help stays quick."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ..common.errors import BadInput, FramemendError

app = typer.Typer(
    help="A testbed for video over lossy networks, on real sockets.",
    epilog="Try: framemend compare wireless",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

ScenarioName = Annotated[
    str | None,
    typer.Argument(
        metavar="[SCENARIO]",
        help="A TOML file, a built-in name or an earlier report.json. Left out: the defaults.",
    ),
]
Sets = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a scenario key. May be repeated."),
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where results go. Default: a new folder in out/")
]
Offline = Annotated[
    bool, typer.Option("--offline", help="Use a virtual clock and no sockets: same pictures.")
]
Lossless = Annotated[bool, typer.Option("--lossless", help="Also keep the pictures as Y4M.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results in --out.")]
Vmaf = Annotated[bool, typer.Option("--vmaf", help="Score with VMAF too, which is slow.")]
Listen = Annotated[str, typer.Option(metavar="HOST:PORT", help="Port 0 picks a free one.")]
To = Annotated[str, typer.Option(metavar="HOST:PORT", help="Where the datagrams go.")]
Wait = Annotated[
    float, typer.Option(metavar="SECONDS", min=0, help="How long to wait for the other end.")
]


@app.command()
def run(
    scenario: ScenarioName = None,
    sets: Sets = None,
    out: Out = None,
    offline: Offline = False,
    lossless: Lossless = False,
    overwrite: Overwrite = False,
    vmaf: Vmaf = False,
) -> None:
    """Stream a clip through sender, router and receiver, and score it."""
    from . import jobs

    jobs.carry_out(scenario, sets, None, out, offline, lossless, overwrite, vmaf)


@app.command()
def compare(
    scenario: ScenarioName = None,
    schemes: Annotated[
        str | None, typer.Option(metavar="A,B,C", help="Default: a few that suit the source.")
    ] = None,
    sets: Sets = None,
    out: Out = None,
    offline: Offline = False,
    lossless: Lossless = False,
    overwrite: Overwrite = False,
    vmaf: Vmaf = False,
) -> None:
    """Run several schemes on the same clip, channel, seed and budget."""
    from . import jobs

    names = [name.strip() for name in (schemes or "").split(",") if name.strip()]
    jobs.carry_out(scenario, sets, names, out, offline, lossless, overwrite, vmaf)


@app.command()
def send(scenario: ScenarioName = None, *, to: To, sets: Sets = None, wait: Wait = 300) -> None:
    """Be the sender alone. It starts once something listens at the far end."""
    from . import roles

    roles.send(scenario, sets, to, wait)


@app.command()
def route(
    scenario: ScenarioName = None,
    *,
    listen: Listen,
    to: To,
    source: Annotated[
        str | None,
        typer.Option("--from", metavar="HOST:PORT", help="Admit only this sender. Port 0: any."),
    ] = None,
    sets: Sets = None,
) -> None:
    """Be the router alone, for any UDP traffic, until Ctrl-C."""
    from . import roles

    roles.route(scenario, sets, listen, to, source)


@app.command()
def receive(
    scenario: ScenarioName = None,
    *,
    listen: Listen,
    sets: Sets = None,
    out: Out = None,
    lossless: Lossless = False,
    overwrite: Overwrite = False,
    wait: Wait = 300,
) -> None:
    """Be the receiver alone, for one stream. It follows the sender's scheme unless given one."""
    from . import roles

    roles.receive(scenario, sets, listen, out, lossless, overwrite, wait)


@app.command()
def demo(
    scenario: ScenarioName = None,
    sets: Sets = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free one.")] = 8765,
    host: Annotated[str, typer.Option(help="The address to serve on.")] = "127.0.0.1",
    allow_remote: Annotated[
        bool, typer.Option("--allow-remote", help="Serve beyond loopback, to those with the token.")
    ] = False,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the URL.")] = False,
) -> None:
    """Loop a clip through the three processes, and inject loss from a web page."""
    from ..common.udp import Address
    from . import demo as page

    page.demo(scenario, sets, Address(host, port), allow_remote, not no_browser)


@app.command()
def sweep(
    scenario: ScenarioName = None,
    *,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The same command resumes a sweep here.")
    ],
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B,C", help="May be repeated.")
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, help="Runs of each combination.")] = 5,
    sets: Sets = None,
    live: Annotated[bool, typer.Option("--live", help="Over sockets, a run at a time.")] = False,
    jobs: Annotated[int | None, typer.Option(min=1, help="Processes. Default: all cores.")] = None,
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler.")
    ] = None,
    overwrite: Overwrite = False,
    vmaf: Vmaf = False,
) -> None:
    """Run every combination of some keys' values over several seeds, on the virtual clock."""
    from . import sweeps

    how = {"live": live, "jobs": jobs, "cluster": cluster, "overwrite": overwrite, "vmaf": vmaf}
    sweeps.sweep(scenario, sets, vary or [], out, seeds=seeds, **how)


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Make report.html again from the results in a folder."""
    from ..scenarios.results import page

    print(page.write(folder))


@app.command()
def reproduce(
    paper: Annotated[str, typer.Argument(help="adsumilli, ma, phadikar or reddy")],
    data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The paper's images or clips. Default: the samples."),
    ] = None,
    out: Out = None,
    quick: Annotated[bool, typer.Option("--quick", help="A rough look, in seconds.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Measure a paper's main tables and curves, beside the published figures."""
    from . import papers

    papers.reproduce(paper, data, out, quick, overwrite)


@app.command("list")
def list_parts() -> None:
    """Show the schemes, channels, scenarios and samples."""
    from . import catalogue

    catalogue.show()


def main() -> None:
    try:
        app()
    except FramemendError as error:
        print(f"framemend: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, BadInput) else 1)
