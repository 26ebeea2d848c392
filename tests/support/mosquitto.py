"""A real Mosquitto on a free loopback port."""

import getpass
import socket
import subprocess
import time

from aliquot.cli import main
from tests.support.needs import free_port, program


class Mosquitto:
    def __init__(self, folder, settings="allow_anonymous true"):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._conf = folder / "mosquitto.conf"
        # Started by root it would change user, and could not read the test's files.
        self._conf.write_text(
            f"user {getpass.getuser()}\nset_tcp_nodelay true\nlistener {self.port} 127.0.0.1\n{settings}\n"
        )

    def start(self):
        with self._conf.with_suffix(".log").open("ab") as log:
            self._process = subprocess.Popen([program("mosquitto"), "-c", self._conf], stderr=log)
        deadline = time.monotonic() + 10
        while not self._listens():
            assert self._process.poll() is None, f"mosquitto refused {self._conf}"
            assert time.monotonic() < deadline, "mosquitto does not listen"
            time.sleep(0.01)

    def kill(self):
        self._process.kill()
        self._process.wait()

    def log(self):
        return self._conf.with_suffix(".log").read_text()

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()


class SecuredMosquitto(Mosquitto):
    """It runs on the files that `aliquot mosquitto` writes into the folder with these flags."""

    def __init__(self, folder, flags):
        self.folder, self.port = folder, free_port()
        self.url = f"mqtts://127.0.0.1:{self.port}"
        address = ["--host", "127.0.0.1", "--listen", "127.0.0.1", "--port", str(self.port)]
        assert main(["mosquitto", str(folder), *address, *flags.split()]) == 0
        self._conf = folder.with_name("secured.conf")
        self._conf.write_text(f"user {getpass.getuser()}\ninclude_dir {folder / 'broker'}\n")

    def settings(self, user):
        return str(self.folder / "clients" / user / "mqtt.toml")
