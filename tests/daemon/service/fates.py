"""Runs the real daemon again and again, and ends each life with SIGKILL as its fate says.

    python fates.py CONFIG_AND_FATES.json

It imports the daemon once and forks, which spares each life a second of start-up. Each bench gets a
keeper, which appends a line to `<config>.deaths` for each kill. After the last, a daemon stays up.
"""

import json
import os
import signal
import sqlite3
import sys
import threading
import time
import traceback
from functools import partial
from pathlib import Path

import aliquot.cli.commands.run  # noqa: F401
from aliquot.cli import main


def die():
    os.kill(os.getpid(), signal.SIGKILL)


class Doomed(sqlite3.Connection):
    """Dies at its process's n-th statement, or around the commit of a row that holds all of `words`."""

    fate, statements, marked = None, 0, False

    def execute(self, statement, values=()):
        fate = self.fate
        Doomed.statements += 1
        if Doomed.statements == fate.get("statement"):
            die()
        if "words" in fate and statement.startswith("INSERT INTO events"):
            self.marked |= all(word in values[3] for word in fate["words"])
        if not (self.marked and statement == "COMMIT"):
            return super().execute(statement, values)
        if fate["when"] == "before":
            die()
        if fate["when"] == "after":
            super().execute(statement)
            die()
        threading.Timer(fate["delay_s"], die).start()  # SQLite lets go of the interpreter while it commits
        return super().execute(statement)


def live(config, fate):
    if pid := os.fork():
        return pid
    try:
        os.dup2(os.open(Path(config).with_name("daemon.log"), os.O_WRONLY | os.O_APPEND | os.O_CREAT), 2)
        Doomed.fate = fate
        sqlite3.connect = partial(sqlite3.connect, factory=Doomed)
        os._exit(main(["run", config]))
    finally:
        traceback.print_exc()
        os._exit(1)


def keep(config, fates):
    with Path(f"{config}.deaths").open("a", buffering=1) as deaths:
        for fate in fates:
            pid = live(config, fate)
            if "age_s" in fate:
                time.sleep(fate["age_s"])
                os.kill(pid, signal.SIGKILL)
            print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), file=deaths)
    os.waitpid(live(config, {}), 0)


if __name__ == "__main__":
    benches = json.loads(Path(sys.argv[1]).read_text())
    for bench in benches.items():
        if not os.fork():
            try:
                keep(*bench)
            finally:
                os._exit(0)
    for _ in benches:
        os.wait()
