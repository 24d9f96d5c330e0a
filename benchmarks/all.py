"""Every benchmark in turn, each in its own process.

python benchmarks/all.py [--data ../shared/data] [--spectrast PATH] [--peer-python PATH] [--only scale ...]
"""

import argparse
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from peers import tools


def commands(arguments: argparse.Namespace, library: Path) -> list[list[object]]:
    data, python = arguments.data, arguments.peer_python
    peers = ["--data", data, "--comet", arguments.comet, "--spectrast", arguments.spectrast, "--peer-python", python]
    work = ["--work", arguments.work] if arguments.work else []
    return [
        ["sensitivity", *peers],
        ["error_rates", "--data", data],
        ["hybrid", "--data", data],
        ["automatic_settings", "--data", data],
        ["mixed_spectra", *peers, *["--zodiaq", arguments.zodiaq] * bool(arguments.zodiaq)],
        ["scale", *peers, *work, *["--full"] * arguments.full],
        ["many_runs", "--data", data, *work],
        ["importing", "--spectrast", arguments.spectrast],
        ["exporting"],
        ["reading", data],
        ["prediction", data, "--ms2pip", arguments.ms2pip or python],
        ["coordinates", data],
        ["neighbors", data],
        ["building", data],
        ["alignment", data],
        ["proteins", data],
        ["assays", data / "fasta/human.fasta.gz"],
        ["queries"],
        ["editing"],
        ["quality", data],
        ["viewing", "report"],
        ["viewing", "viewer"],
        ["crashes"],
        ["damage", library],
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    tools.add_arguments(parser)
    parser.add_argument("--ms2pip", metavar="PYTHON", help="has ms2pip installed  [default: --peer-python]")
    parser.add_argument("--zodiaq", metavar="FOLDER", help="as for mixed_spectra.py")
    parser.add_argument("--work", metavar="DIR", help="as for scale.py")
    parser.add_argument("--full", action="store_true", help="as for scale.py")
    parser.add_argument("--only", nargs="+", metavar="SCRIPT", help="names without .py")
    arguments = parser.parse_args()
    failed = []
    with tempfile.TemporaryDirectory() as scratch:
        library = Path(scratch, "library")
        every = [list(map(str, command)) for command in commands(arguments, library)]
        if unknown := set(arguments.only or []) - {command[0] for command in every}:
            parser.error(f"there is no benchmark {min(unknown)}")
        for name, *rest in every:
            if arguments.only and name not in arguments.only:
                continue
            if name == "damage":
                tools.specdb(
                    ["import", library, arguments.data / "libraries/bsa-iontrap-nist.msp.gz"], library.parent, 1
                )
            print(f"\n== {name}.py {shlex.join(rest)}", flush=True)
            start = time.perf_counter()
            if subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py"), *rest]).returncode:
                failed.append(name)
            print(f"== {time.perf_counter() - start:.0f} s", flush=True)
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
