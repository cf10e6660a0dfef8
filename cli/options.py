"""The arguments that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer


def flag(name: str, text: str) -> Any:
    return typer.Option(name, description=text)


def file(name: str, text: str) -> Any:
    return typer.Option(name, metavar="FILE", description=text)


ScenarioName = Annotated[
    str | None,
    typer.Argument(
        metavar="[SCENARIO]",
        description="A TOML file, a built-in name or an earlier report.json.",
    ),
]
Sets = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", description="Change a scenario key. May be repeated."
    ),
]
Links = Annotated[
    list[str] | None,
    typer.Option(
        "--link",
        metavar="NAME=SCENARIO",
        description="Add a link that has that scenario's channel. May be repeated.",
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", description="Where results go. Default: a new folder in out/"),
]
Offline = Annotated[bool, flag("--offline", "Use a virtual clock, and no sockets.")]
Lossless = Annotated[bool, flag("--lossless", "Also keep the exact pictures, as Y4M.")]
NoVideo = Annotated[bool, flag("--no-video", "Write no video, which saves time.")]
Overwrite = Annotated[
    bool,
    typer.Option(
        "--overwrite", envvar="FRAMEMEND_OVERWRITE", description="Replace earlier results."
    ),
]
Vmaf = Annotated[bool, flag("--vmaf", "Score with VMAF too, which is slow.")]
Listen = Annotated[
    str, typer.Option(metavar="HOST:PORT", description="Where to listen. Port 0 picks a free one.")
]
To = Annotated[str, typer.Option(metavar="HOST:PORT", description="Where the datagrams go.")]
ToEach = Annotated[
    list[str],
    typer.Option(
        "--to",
        metavar="HOST:PORT[@LOCAL]",
        description="Where the datagrams go, and from which local address or interface. Repeat "
        "it for each link.",
    ),
]
Wait = Annotated[
    float, typer.Option(metavar="SECONDS", ge=0, description="How long to wait for the other end.")
]
Netem = Annotated[
    str | None,
    typer.Option(
        metavar="TEXT", description='The channel in netem\'s syntax, such as "delay 40ms loss 1%".'
    ),
]
Pcap = Annotated[bool, flag("--pcap", "Also keep what reached the receiver, as capture.pcap.")]
Jobs = Annotated[
    int | None,
    typer.Option(ge=1, description="How many processes to use. Default: one for each core."),
]
Cluster = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS", description="Run on the Dask cluster whose scheduler has this address."
    ),
]
