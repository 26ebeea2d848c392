"""The computer that the figures come from, as Linux describes it."""

import os
import platform
import re
import sqlite3
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from benchmarks.figures import NotMeasuredError
from benchmarks.processes import mosquitto_program


def memory_mb(kind: str) -> float:
    """`kind` is a line of /proc/meminfo."""
    return int(_field("/proc/meminfo", kind).split()[0]) * 1024 / 1e6


def stolen_s() -> float:
    """The CPU time that a virtual machine's host has given to others since the boot."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def describe(scratch: Path) -> str:
    processor = _field("/proc/cpuinfo", "model name") or _field("/proc/cpuinfo", "Model") or "a processor"
    virtual = ", virtual" if "hypervisor" in _field("/proc/cpuinfo", "flags") else ""
    software = [f"{platform.python_implementation()} {platform.python_version()}"]
    if sys.dont_write_bytecode:  # each start then compiles the source anew
        software[0] += " writing no bytecode"
    software.append(f"SQLite {sqlite3.sqlite_version}")
    with suppress(NotMeasuredError):
        usage = subprocess.run([mosquitto_program(), "-h"], capture_output=True, text=True).stdout
        software += [f"Mosquitto {version}" for version in re.findall(r"mosquitto version (\S+)", usage)]
    return (
        f"{len(os.sched_getaffinity(0))} cores of {processor} ({platform.machine()}{virtual}), "
        f"{memory_mb('MemTotal') / 1000:.0f} GB, journals on {_file_system(scratch)}; "
        f"Linux {platform.release().split('-')[0]}, {', '.join(software)}. "
        f"Load average at the start: {os.getloadavg()[0]:.1f}."
    )


def _field(file: str, name: str) -> str:
    found = re.search(rf"^{name}\s*:\s*(.*)", Path(file).read_text(), re.MULTILINE)
    return found[1] if found else ""


def _file_system(folder: Path) -> str:
    mounts = (line.split() for line in Path("/proc/mounts").read_text().splitlines())
    kinds = {Path(point): kind for _, point, kind, *_ in mounts}
    return next(
        (kinds[path] for path in (folder, *folder.parents) if path in kinds), "an unknown file system"
    )
