"""`--web`: the server of the pages, and how the user learns their addresses."""

import logging
import sys
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from typing import TYPE_CHECKING, NamedTuple

from dsp import InputError, Protocol
from sinks.web.access import Access, WebLink

if TYPE_CHECKING:
    from sinks.web.server import WebServer

log = logging.getLogger(__name__)


class WebOptions(NamedTuple):
    """`--web` and `--web-url`."""

    address: str | None = None
    public_url: str | None = None


NO_WEB = WebOptions()


@asynccontextmanager
async def serving(
    options: WebOptions, protocol: Protocol | None, *, is_ward: bool
) -> AsyncIterator["WebServer | None"]:
    """The server, listening meanwhile, if one is wanted."""
    if options.address is None:
        if options.public_url is not None:
            raise InputError("--web-url says where a proxy offers the pages; add --web PORT")
        yield None
        return
    from sinks.web.server import WebServer  # aiohttp is slow to import

    server = WebServer(Access(options.address, options.public_url, is_ward=is_ward), protocol)
    async with server.serving():
        if server.access.lacks_network:
            log.warning("this machine is on no network, so no other device can open the pages")
        yield server


def announce(links: Sequence[WebLink]) -> None:
    """For a monitor without a dashboard."""
    for link in links:
        log.info("%s's page: %s", link.title, link.url)
        if link.has_token and sys.stderr.isatty():
            with suppress(OSError):
                print(*link.qr_code(), sep="\n", file=sys.stderr)
