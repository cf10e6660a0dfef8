"""The `demo` command, which serves the live page until Ctrl-C."""

import asyncio
import threading
import webbrowser

from ..common.settings.layers import changed, given
from ..common.udp import Address
from ..runs.drive.interrupt import stop_on_interrupt
from .arguments import names_in, scenario_from


def demo(
    name: str | None,
    sets: list[str] | None,
    links: list[str] | None,
    address: Address,
    *,
    schemes: str,
    allow_remote: bool,
    browser: bool,
) -> None:
    # With the bare defaults there would be nothing to see: plain beside plain, on a clean link.
    scenario = scenario_from(name or (None if links else "outages"), sets, links=links)
    if "scheme" not in given(scenario):
        scenario = changed(scenario, {"scheme": "auto"})
    from ..dashboard.server import serve

    def announce(url: str) -> None:
        print(f"demo listening at {url}\nCtrl-C ends it", flush=True)
        if browser:
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()

    with stop_on_interrupt() as stop:
        asyncio.run(
            serve(
                scenario,
                address,
                schemes=names_in(schemes),
                allow_remote=allow_remote,
                stop=stop,
                on_ready=announce,
            )
        )
