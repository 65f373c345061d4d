"""Run the benchmarks and print their tables as Markdown. All of them take over an hour."""

import argparse
import subprocess
import sys
from pathlib import Path

import greedy
import peers
import pipeline
from harness import machine
from instances import columns

import optim

SCRIPTS = (
    "mission",
    "reserve",
    "redundancy",
    "fleet",
    "workshop",
    "network",
    "lending",
    "reading",
    "demand",
    "sourcing",
    "ordering",
)
SECTIONS = ("pipeline", "peers", "peers-raf", *SCRIPTS, "greedy")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--raf", type=Path, help="the real data, raf-parts.csv")
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS)
    parser.add_argument("--timeout", type=float, default=15, help="seconds for a peer's solve")
    parser.add_argument("--times", action="store_true", help="skip the kinds' accuracy studies")
    options = parser.parse_args()
    print(machine(), flush=True)
    for section in options.only:
        if section == "pipeline":
            pipeline.main(options.raf)
        elif section == "peers":
            peers.agreement(optim.Problem(parts=columns(300)), options.timeout)
            stores = (optim.Problem(parts=columns(5_000, batches=each)) for each in (False, True))
            peers.main("5,000 seeded parts", *stores, options.timeout)
        elif section == "peers-raf" and options.raf:
            peers.main("The real data", optim.load(options.raf), None, options.timeout)
        elif section == "greedy":
            greedy.main()
        elif section in SCRIPTS:
            print(f"\n## {section}\n", flush=True)
            command = [sys.executable, Path(__file__).with_name(f"{section}.py")]
            folders = (
                {"demand": ".", "ordering": ".", "sourcing": "sourcing"} if options.raf else {}
            )
            data = [options.raf.parent / folders[section]] if section in folders else []
            subprocess.run(command + ["times"] * options.times + data, check=True)


if __name__ == "__main__":
    main()
