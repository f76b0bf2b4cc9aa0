"""Install what the running Python lacks of the package, editable, and its dependencies.

Packages that will do are left as they are: pip must not rebuild or replace a working Firedrake.
"""

import configparser
import contextlib
import fcntl
import json
import os
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path
from urllib.parse import unquote, urlparse

from packaging.requirements import Requirement  # Firedrake depends on it

CHECKOUT = Path(__file__).resolve().parents[1]
SETUP = configparser.ConfigParser()
SETUP.read(CHECKOUT / "setup.cfg")
# Gmsh's wheel links to these, though no window is opened.
MESHER_LIBRARIES = [
    "libglu1-mesa",
    "libgl1",
    "libxrender1",
    "libxcursor1",
    "libxfixes3",
    "libxext6",
    "libxft2",
    "libxinerama1",
    "libfontconfig1",
    "libgomp1",
]


def installed(name):
    # The checkout may be on the path, and its own egg-info is no sign of an installation.
    path = [folder for folder in sys.path if Path(folder).resolve() != CHECKOUT]
    return next(iter(metadata.distributions(name=name, path=path)), None)


def is_met(requirement):
    package = installed(requirement.name)
    return package is not None and requirement.specifier.contains(package.version, prereleases=True)


def missing_requirements(*groups):
    known = {"package": SETUP["options"]["install_requires"], **SETUP["options.extras_require"]}
    listed = "\n".join(known[group] for group in groups)
    requirements = [Requirement(line) for line in listed.splitlines() if line]
    return [str(wanted) for wanted in requirements if wanted.name != "firedrake" and not is_met(wanted)]


def is_any_checkout_installed():
    """Another clone's installation will do while that clone exists, since `activate` puts this one ahead of it."""
    if not (project := installed("fdcarleman")):
        return False
    origin = json.loads(project.read_text("direct_url.json") or "{}")
    editable = origin.get("dir_info", {}).get("editable", False)
    return not editable or Path(unquote(urlparse(origin["url"]).path), "fdcarleman").is_dir()


def record_version():
    """Give this checkout metadata of its own if it would otherwise report another clone's version."""
    found = next(iter(metadata.distributions(name="fdcarleman", path=[str(CHECKOUT), *sys.path])), None)
    if found is None or found.version != SETUP["metadata"]["version"]:
        succeeds([sys.executable, "-c", "import setuptools; setuptools.setup()", "egg_info"], cwd=CHECKOUT)


def succeeds(command, cwd=None):
    """Run a command, and show the end of its output only if it fails."""
    run = subprocess.run(command, cwd=cwd, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, errors="replace")
    if run.returncode:
        print(*run.stdout.splitlines()[-30:], sep="\n", flush=True)
    return not run.returncode


def pip_install(*arguments, required=True):
    print(f"In {sys.prefix}: pip install {' '.join(arguments)}", flush=True)
    command = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", *arguments]
    if not succeeds(command) and required:
        sys.exit("pip failed, so the environment is not ready")


def mesher_loads():
    command = [sys.executable, "-c", "import gmsh; gmsh.initialize(readConfigFiles=False)"]
    return subprocess.run(command, capture_output=True).returncode == 0


def apt_install(packages):
    sudo = ["sudo", *([] if sys.stdin and sys.stdin.isatty() else ["-n"])] if os.geteuid() else []
    if all(shutil.which(program) for program in ["apt-get", *sudo[:1]]):
        print(f"For Gmsh: apt-get install {' '.join(packages)}", flush=True)
        apt_get = [*sudo, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
        succeeds([*apt_get, "update"])
        succeeds([*apt_get, "install", "-y", "--no-install-recommends", *packages])


def install_mesher():
    """Gmsh is optional, so nothing here is fatal. A note in the environment spares later commands the attempt."""
    note, missing = Path(sys.prefix, "fdcarleman-mesher"), missing_requirements("mesher")
    outcome = note.read_text() if note.exists() else None
    if (outcome == "ready" and not missing) or (outcome == "failed" and "--retry" not in sys.argv):
        return
    if missing:
        pip_install(*missing, required=False)
    if not missing_requirements("mesher") and not mesher_loads():
        apt_install(MESHER_LIBRARIES)
    if not (ready := mesher_loads()):
        print(
            "Gmsh could not be set up, so fine meshes will be solved on as they are, which is slow. It needs "
            f"`pip install gmsh` and the system packages {' '.join(MESHER_LIBRARIES)}. `make setup` tries again."
        )
    with contextlib.suppress(OSError):
        note.write_text("ready" if ready else "failed")


def main():
    fcntl.flock(os.open(sys.prefix, os.O_RDONLY), fcntl.LOCK_EX)  # one pip at a time, until this process ends
    if requirements := missing_requirements("package", "test", "dev", "docs"):
        pip_install(*requirements)
    if not is_any_checkout_installed():
        # A recent setuptools builds a wheel unaided, and then no download is needed.
        offline = ["--no-build-isolation"] if is_met(Requirement("setuptools>=71")) else []
        pip_install("--no-deps", *offline, "--editable", str(CHECKOUT))
    record_version()
    install_mesher()


if __name__ == "__main__":
    main()
