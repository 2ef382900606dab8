"""`fwave demo`."""

import sys
from typing import Annotated

from typer import Option

from fwave.commands.options import Duration, Out, Protocol, Web, WebUrl
from fwave.runtime import run


def demo(
    duration: Duration = None,
    protocol: Protocol = None,
    out: Out = None,
    web: Web = None,
    web_url: WebUrl = None,
    *,
    belt: Annotated[
        bool, Option("--belt", help="Give the patient a belt, which is a stream of its own.")
    ] = False,
) -> int:
    """Show a simulated patient in AF going through a protocol: a short one, or yours."""
    if sys.stdout.isatty():  # the imports below take a few seconds
        print("fwave: starting a simulated patient in atrial fibrillation…", flush=True)
    from fwave.config.protocol_files import load_protocol
    from fwave.live.demo import demo
    from fwave.live.web import WebOptions

    chosen = None if protocol is None else load_protocol(protocol)
    pages = WebOptions(web, web_url)
    return run(
        lambda stop: demo(stop, duration_s=duration, protocol=chosen, out=out, web=pages, belt=belt)
    )
