"""Every benchmark, one after another, in about an hour. Tables go to the terminal, figures to out/benchmark/."""

import subprocess
import sys
from pathlib import Path

SCRIPTS = (
    ["fast_flows.py"],
    ["race.py", "--keep-going", "--budget", "75"],
    ["accuracy.py"],
    ["rigs.py"],
    ["experiment.py"],
    ["calibration.py"],
    ["peers.py"],
    ["long_records.py"],
    ["extension.py"],
    ["carleman_study.py"],
    ["scaling.py"],
)

if __name__ == "__main__":
    for script, *arguments in SCRIPTS:
        print("\n##", script, *arguments, flush=True)
        subprocess.run([sys.executable, str(Path(__file__).parent / script), *arguments], check=True)
