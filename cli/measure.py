"""`measure`: the far end, the near end, or logs."""

import math
import shlex
import tomllib
from collections.abc import Generator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..common import udp
from ..common.errors import BadInput, FramemendError
from ..common.route import Route
from ..common.text import read_text
from ..common.udp import Address
from ..measure import analysis, from_logs, limits, path_page, process, results
from ..measure.limits import Terms
from ..reports import folder
from ..runs import output
from ..runs.drive.interrupt import INTERRUPTED, stop_on_interrupt
from . import display
from .arguments import new_folder
from .jobs import fail_if_stopped

_NEAR_DEFAULTS = Terms(kbps=10_000, seconds=60)
_FAR_DEFAULTS = Terms(kbps=50_000, seconds=1800)
_WAIT_S = 15
_BUDGET_SHARE = 0.8  # of a slow link's lower rates, for the command that is suggested
_SLOW_KBPS = 5000  # a default budget may not fit below this
_SUGGESTED_DELAY_MS = 25


@dataclass(frozen=True)
class MeasureOptions:
    """The flags of `measure`. None is one that was left out."""

    listen: str | None
    to: str | None
    seconds: float | None
    max_kbps: float | None
    wait_s: float | None
    out: Path | None
    overwrite: bool
    interval_s: float | None = None

    def terms(self, defaults: Terms) -> Terms:
        kbps = defaults.kbps if self.max_kbps is None else self.max_kbps
        seconds = defaults.seconds if self.seconds is None else self.seconds
        for flag, value, low, high in (
            ("--max-kbps", kbps, limits.LEAST_KBPS, limits.MOST_KBPS),
            ("--seconds", seconds, limits.LEAST_S, limits.MOST_S),
        ):
            if not low <= value <= high:
                raise BadInput(f"{flag} {value:g} is not allowed; use {low} to {high}")
        return Terms(int(kbps), seconds)


def measure(files: Sequence[Path], options: MeasureOptions) -> None:
    if [bool(files), options.listen is not None, options.to is not None].count(True) != 1:
        raise BadInput(
            "measure takes one of: --listen HOST:PORT on the far host, --to HOST:PORT on the near "
            "one, or log files"
        )
    if options.wait_s is not None and options.to is None:
        raise BadInput("--wait goes with --to: it is how long the near end waits for an answer")
    if options.interval_s is not None and not files:
        raise BadInput(from_logs.INTERVAL_IS_FOR_PING)
    if options.listen is not None:
        if options.out:
            raise BadInput("--out goes with --to: the near end writes the results")
        _far_end(Address.parse(options.listen), options.terms(_FAR_DEFAULTS))
    elif options.to is not None:
        _near_end(Route.parse(options.to), options)
    elif options.seconds is None and options.max_kbps is None:
        _from_logs(files, options)
    else:
        raise BadInput("--seconds and --max-kbps go with --to or --listen; a log is read whole")


def _far_end(address: Address, most: Terms) -> None:
    def announce(bound: Address) -> None:
        print(
            f"listening on {bound} for one measurement, of at most {most.seconds:g} s "
            f"and {path_page.rate(most.kbps)}",
            flush=True,
        )
        if bound.host == udp.LOOPBACK:
            print(f"Other hosts cannot reach that; for them use 0.0.0.0:{bound.port}.", flush=True)

    with stop_on_interrupt() as stop, _progress(None) as progress:
        far = udp.run(
            process.listen(address, most, stop, on_listening=announce, on_progress=progress)
        )
    if not (far.session and far.is_over):
        raise FramemendError(INTERRUPTED)
    if not far.session.was_fetched:
        raise FramemendError("the near end fell silent before the measurement was over")
    print("The measurement is over. The near end has the results.")


def _near_end(route: Route, options: MeasureOptions) -> None:
    asked, out = options.terms(_NEAR_DEFAULTS), options.out or new_folder("measure")
    wait_s = _WAIT_S if options.wait_s is None else options.wait_s
    with (
        stop_on_interrupt() as stop,
        output.claim(from_logs.request(out, options.overwrite)) as claim,
    ):
        print(
            f"This takes {asked.seconds:g} s. It sends at most {asked.most_bytes / 1e6:,.2f} MB "
            f"each way, at up to {path_page.rate(asked.kbps)}. Ctrl-C keeps what it has.",
            flush=True,
        )
        with _progress(asked) as progress:
            near = udp.run(process.measure(route, asked, stop, wait_s=wait_s, on_progress=progress))
        try:
            recording = analysis.recording(*near.packets(), near.terms)
        except FramemendError as error:
            raise FramemendError(
                f"{near.cut_short}; {error}" if near.cut_short else error
            ) from None
        notes = [*_granted(asked, near.terms)]
        if not near.has_whole_log:
            notes.append(
                "The end of the far end's log did not come, so the end of the way there is less "
                "well known."
            )
        recording = replace(recording, notes=notes)
        if near.cut_short:
            claim.stopped_early()
        report = results.write(claim.stage, recording, probed=True, stopped=near.cut_short)
    _conclude(report, claim.home)


def _from_logs(files: Sequence[Path], options: MeasureOptions) -> None:
    out = options.out or new_folder("measure")
    _conclude(
        from_logs.measure(files, out, overwrite=options.overwrite, interval_s=options.interval_s),
        out,
    )


@contextmanager
def _progress(asked: Terms | None) -> Generator[process.OnProgress]:
    """Show the seconds gone. It draws only once a second, so that it delays few probes."""
    shown_s = -1
    with display.countdown("seconds") as show:

        def update(terms: Terms, elapsed_s: float) -> None:
            nonlocal shown_s
            if shown_s < 0 and asked:
                for sentence in _granted(asked, terms):
                    print(sentence, flush=True)
            if shown_s < int(elapsed_s) <= terms.seconds:
                shown_s = int(elapsed_s)
                show(shown_s, math.ceil(terms.seconds))

        yield update


def _granted(asked: Terms, granted: Terms) -> list[str]:
    if granted.kbps == asked.kbps and math.isclose(granted.seconds, asked.seconds, abs_tol=1e-3):
        return []
    return [
        f"The far end allows only {granted.seconds:g} s at {path_page.rate(granted.kbps)}. "
        "Its own --seconds and --max-kbps set that."
    ]


def _conclude(report: Mapping[str, Any], out: Path) -> None:
    print(f"\n{report['summary']}\n\nNot known:")
    for sentence in report["unknown"]:
        print(f"- {sentence}")
    if report["notes"]:
        print("", *report["notes"], sep="\n")
    print(f"\nreport: {out / folder.PAGE}")
    if report["netem"]:
        print(f"netem:  {report['netem']}")
    print(f"next:   {_next_command(report['path'], out)}")
    fail_if_stopped(report["stopped"], out)


def _next_command(path: Mapping[str, Any], out: Path) -> str:
    scenario = str(out / results.CHANNEL)
    words = ["framemend", "compare", f"./{scenario}" if scenario.startswith("-") else scenario]
    if path["round_trip_ms"] is None:
        tables = tomllib.loads(read_text(out / results.CHANNEL))
        for way in ("channel", "reply"):  # on top of what jitter needs
            words += ["--set", f"{way}.delay_ms={tables[way]['delay_ms'] + _SUGGESTED_DELAY_MS:g}"]
    if path["rate_kbps"] and not path["rate_at_least"]:
        low_kbps = max(path["rate_kbps_p5"], path["rate_kbps"] / 2)  # no budget suits an outage
        if low_kbps < _SLOW_KBPS:
            words += ["--set", f"sender.wire_kbps={math.ceil(_BUDGET_SHARE * low_kbps)}"]
    return f"{shlex.join(words)}    # for your own clip, add --set source.path=FILE"
