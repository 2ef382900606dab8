"""A network between a client and its broker, which a test can cut."""

import asyncio
from contextlib import asynccontextmanager, suppress

HOST = "127.0.0.1"


class Network:
    """While it is cut, whatever is sent either way vanishes. `deaf` loses only the client's."""

    def __init__(self, broker_port):
        self._broker_port, self._writers = broker_port, []
        self.port = 0
        self.is_cut = self.deaf = False

    def hang_up(self):
        for writer in self._writers:
            writer.transport.abort()

    def mend(self):
        """The connections that lost bytes are of no more use."""
        self.hang_up()
        self.is_cut = self.deaf = False

    async def serve(self, reader, writer):
        far_reader, far_writer = await asyncio.open_connection(HOST, self._broker_port)
        self._writers += [writer, far_writer]
        await asyncio.gather(
            self._pipe(reader, far_writer, lambda: self.is_cut or self.deaf),
            self._pipe(far_reader, writer, lambda: self.is_cut),
        )

    @staticmethod
    async def _pipe(reader, writer, loses):
        with suppress(ConnectionError):
            while data := await reader.read(65536):
                if not loses():
                    writer.write(data)
        if not loses():
            writer.close()


@asynccontextmanager
async def network_to(broker_port):
    network = Network(broker_port)
    async with await asyncio.start_server(network.serve, HOST, 0) as server:
        network.port = server.sockets[0].getsockname()[1]
        try:
            yield network
        finally:
            network.hang_up()
