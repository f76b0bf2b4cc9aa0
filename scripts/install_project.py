"""Install this checkout, editable, and those of its dependencies that the running Python lacks.

Packages that will do are left as they are: pip must not rebuild or replace a working Firedrake.
"""

import configparser
import fcntl
import json
import os
import subprocess
import sys
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement  # Firedrake depends on it

CHECKOUT = Path(__file__).resolve().parents[1]


def installed(name):
    # The checkout may be on the path, and its own egg-info is no sign of an installation.
    path = [folder for folder in sys.path if Path(folder).resolve() != CHECKOUT]
    return next(iter(metadata.distributions(name=name, path=path)), None)


def is_met(requirement):
    package = installed(requirement.name)
    return package is not None and requirement.specifier.contains(package.version, prereleases=True)


def missing_requirements():
    setup = configparser.ConfigParser()
    setup.read(CHECKOUT / "setup.cfg")
    listed = "\n".join([setup["options"]["install_requires"], *setup["options.extras_require"].values()])
    requirements = [Requirement(line) for line in listed.splitlines() if line]
    return [str(wanted) for wanted in requirements if wanted.name != "firedrake" and not is_met(wanted)]


def is_this_checkout_installed():
    project = installed("fdcarleman")
    origin = json.loads(project.read_text("direct_url.json") or "{}") if project else {}
    return origin.get("url") == CHECKOUT.as_uri() and origin.get("dir_info", {}).get("editable", False)


def pip_install(*arguments):
    print(f"In {sys.prefix}: pip install {' '.join(arguments)}", flush=True)
    command = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", *arguments]
    if subprocess.run(command).returncode:
        sys.exit("pip failed, so the environment is not ready")


def main():
    fcntl.flock(os.open(sys.prefix, os.O_RDONLY), fcntl.LOCK_EX)  # one pip at a time, until this process ends
    if requirements := missing_requirements():
        pip_install(*requirements)
    if not is_this_checkout_installed():
        # A recent setuptools builds a wheel unaided, and then no download is needed.
        offline = ["--no-build-isolation"] if is_met(Requirement("setuptools>=71")) else []
        pip_install("--no-deps", *offline, "--editable", str(CHECKOUT))


if __name__ == "__main__":
    main()
