"""Every benchmark, one after another, in about two hours. Tables go to the terminal, figures to out/benchmark/."""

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
    ["real_flows.py"],
    ["peers.py"],
    ["long_records.py"],
    ["reynolds.py"],
    ["carleman_study.py"],
    ["meshes.py", "--own"],
    ["mesh_speed.py"],
    ["csv_speed.py", "--rows", "400000"],
)

if __name__ == "__main__":
    for script, *arguments in SCRIPTS:
        print("\n##", script, *arguments, flush=True)
        subprocess.run([sys.executable, str(Path(__file__).parent / script), *arguments], check=True)
