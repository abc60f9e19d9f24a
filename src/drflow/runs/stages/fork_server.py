"""A process that imports the libraries once, and forks for each job. A small job takes less time than its imports.

Snakemake still starts each job's command, which lends its streams, folder and environment to the fork, and waits for
it. A fork ends with its command. A command that finds no server does the job itself, so nothing depends on one.
"""

import contextlib
import gc
import importlib
import json
import os
import select
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NoReturn

ADDRESS = "DRFLOW_FORK_SERVER"
_STREAMS = (0, 1, 2)
# As Snakemake sets them for a job with one thread. The libraries read them only when they are imported.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMEXPR_NUM_THREADS"), "1")


@contextlib.contextmanager
def serving(modules: Sequence[str]) -> Iterator[dict[str, str]]:
    """Gives what a job's environment needs to find the server. Without modules, there is none."""
    with contextlib.ExitStack() as stack:
        environment = {}
        if modules:
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
                # Only its owner may enter a temporary folder.
                address = f"{stack.enter_context(tempfile.TemporaryDirectory())}/socket"
                listener.bind(address)
                listener.listen()
                server = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, str(listener.fileno()), *modules],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    pass_fds=[listener.fileno()],
                    env=os.environ | _ONE_THREAD,
                )
                stack.enter_context(server)
                # A run that is refused need not wait for an import.
                stack.push(lambda kind, *_: server.kill() if kind else None)
                environment = {ADDRESS: address}
        yield environment


def forked(words: Sequence[str]) -> int | None:
    """The exit status of a job, or None if no server took it."""
    if ADDRESS not in os.environ or os.environ.get("DRFLOW_THREADS", "1") != "1":
        return None
    with socket.socket(socket.AF_UNIX) as connection:
        try:
            connection.connect(os.environ[ADDRESS])
            socket.send_fds(connection, [b"\0"], _STREAMS)
            connection.sendall(f"{json.dumps([words, str(Path.cwd()), dict(os.environ)])}\n".encode())
            if not connection.recv(1):
                return None
        except OSError:
            return None
        # A fork that is killed sends no status.
        return int(connection.recv(1) or 1)


def _serve(listener: socket.socket, modules: list[str]) -> None:
    """Until the run closes this process's input, as it does however it ends. A job comes before the next import."""
    while sys.stdin not in (ready := select.select([listener, sys.stdin], [], [], 0 if modules else None)[0]):
        if not ready:
            with contextlib.suppress(Exception):  # the job that needs it will report it
                importlib.import_module(modules.pop(0))
            continue
        with listener.accept()[0] as connection:
            gc.freeze()
            if not os.fork():
                listener.close()
                _do_job(connection)
        with contextlib.suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass
    listener.close()
    with contextlib.suppress(ChildProcessError):
        while True:
            os.wait()


def _do_job(connection: socket.socket) -> NoReturn:
    def end_with_the_command() -> None:
        with contextlib.suppress(OSError):
            connection.recv(1)
        os._exit(1)

    try:
        from drflow.runs.stages.execution import command

        for lent, own in zip(socket.recv_fds(connection, 1, len(_STREAMS))[1], _STREAMS, strict=True):
            os.dup2(lent, own)
        words, folder, environment = json.loads(connection.makefile("rb").readline())
        os.chdir(folder)
        os.environ.clear()
        os.environ.update(environment)
        connection.sendall(b"\0")
        threading.Thread(target=end_with_the_command, daemon=True).start()
        status = command(words)
        sys.stdout.flush()
        sys.stderr.flush()
        connection.sendall(b"%d" % status)
    finally:
        os._exit(0)


if __name__ == "__main__":
    gc.disable()
    _serve(socket.socket(fileno=int(sys.argv[1])), ["drflow.runs.stages.execution", *sys.argv[2:]])
    # There is nothing to save, and unloading the libraries would keep the run waiting.
    os._exit(0)
