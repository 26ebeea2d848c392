"""Prints each figure beside its baseline and its target, as Markdown for docs/performance.md."""

import argparse
import importlib
import signal
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import machine
from benchmarks.figures import NotMeasuredError
from benchmarks.processes import ROOT

# Each is a module with `measure(folder) -> Report`, and its heading as the first line of its docstring.
NAMES = ("detector", "idle", "request", "robot", "twelve", "replay", "channels", "million", "week", "fifty")
MAX_STOLEN_CORES = 0.05


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.epilog = "Exit status: 0 if every target holds, 1 if one falls short or could not be measured."
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"{', '.join(NAMES)} (default: all)")
    parser.add_argument(
        "--scratch",
        type=Path,
        default=ROOT / "build",  # /tmp is often in memory, where a commit costs nothing
        metavar="FOLDER",
        help="on the disk that the journals are to be measured on (default: build)",
    )
    args = parser.parse_args()
    if unknown := [name for name in args.names if name not in NAMES]:
        parser.error(f"there is no benchmark {unknown[0]}; use {', '.join(NAMES)}")
    scratch = args.scratch.resolve()
    try:
        scratch.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=scratch).close()
    except OSError as error:
        parser.error(f"cannot write in {scratch}: {error.strerror}; name another folder with --scratch")

    print(f"## Machine\n\n{machine.describe(scratch)}", flush=True)
    began_s, held, short, left_out = time.monotonic(), 0, [], []
    for name in args.names or NAMES:
        module = importlib.import_module(f"benchmarks.{name}")
        print(f"\n## {str(module.__doc__).splitlines()[0]}\n", flush=True)
        from_s, stolen_s = time.monotonic(), machine.stolen_s()
        try:
            with tempfile.TemporaryDirectory(prefix="bench-", dir=scratch) as folder:
                report = module.measure(Path(folder))
        except NotMeasuredError as error:
            print(f"Not measured: {error}", flush=True)
            left_out.append(name)
            continue
        print(report.markdown(), flush=True)
        if (share := (machine.stolen_s() - stolen_s) / (time.monotonic() - from_s)) > MAX_STOLEN_CORES:
            print(f"\nThe host withheld {share:.0%} of a core meanwhile, so waits and stalls are unreliable.")
        held += sum(figure.holds is True for figure in report.figures)
        short += [f"{figure.name} ({name})" for figure in report.figures if figure.holds is False]
    print(f"\n{held} of {held + len(short)} targets hold. It took {time.monotonic() - began_s:.0f} s.")
    for heading, names in ("Falls short", short), ("Not measured", left_out):
        if names:
            print(f"{heading}: {'; '.join(names)}.")
    return 1 if short or left_out else 0


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))  # so that no child is left
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
