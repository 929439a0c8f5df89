"""A Dask scheduler, or with its address a worker, that cannot leave the loopback interface."""

import asyncio
import os
import sys

HOST = "127.0.0.1"


def confine(event, arguments):
    if event in ("socket.connect", "socket.bind", "socket.sendto"):
        host = arguments[1][0]
    elif event in ("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr"):
        host = arguments[0]
    else:
        return
    if host != HOST:  # an audit hook runs before the call, so nothing has been sent
        os.write(2, f"refused: {event} {host!r}\n".encode())
        os._exit(1)


async def serve(scheduler=None):
    import dask
    from distributed import Scheduler, Worker

    dask.config.set({f"distributed.{role}.http.routes": [] for role in ("scheduler", "worker")})
    dask.config.set({"distributed.worker.profile.enabled": False})
    options = {"host": HOST, "port": 0, "dashboard": False, "dashboard_address": f"{HOST}:0"}
    node = Worker(scheduler, nthreads=1, **options) if scheduler else Scheduler(**options)
    async with node:
        os.write(1, f"{node.address}\n".encode())
        await asyncio.to_thread(sys.stdin.read)  # until the test ends, however it ends
        os._exit(0)


if __name__ == "__main__":
    sys.addaudithook(confine)
    asyncio.run(serve(*sys.argv[1:]))
