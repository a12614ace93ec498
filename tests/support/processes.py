"""Real processes on free loopback ports, each ended by its own id."""

import json
import os
import signal
import socket
import subprocess
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Process:
    """A command in a process group of its own, with its output in a file."""

    def __init__(self, command, log, **options):
        self.log = log
        with log.open("ab") as output:
            self._popen = subprocess.Popen(
                [str(word) for word in command],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
                **options,
            )
        self.pid = self._popen.pid

    def check_running(self):
        assert self._popen.poll() is None, self.log.read_text()[-3000:]

    def family(self):
        """The ids of the living processes of its group."""
        listing = subprocess.check_output(["ps", "-A", "-o", "pid=,pgid=,stat="], text=True)
        rows = (line.split() for line in listing.splitlines())
        return [
            int(pid) for pid, group, state in rows if int(group) == self.pid and state[0] != "Z"
        ]

    def events(self):
        """The JSON lines that it has logged."""
        lines = self.log.read_text().split("\n")[:-1]
        return [json.loads(line) for line in lines if line.startswith("{")]

    def stop(self, how=signal.SIGTERM):
        """Signal the first process alone, and return its exit status."""
        self._popen.send_signal(how)
        return self._popen.wait(60)

    def kill(self):
        """End the whole group with no warning."""
        with suppress(ProcessLookupError):
            os.killpg(self.pid, signal.SIGKILL)
        self._popen.wait()
