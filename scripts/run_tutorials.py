"""Run the notebooks, each in its own folder, and store their output in them. With no argument, all in tutorials/."""

import argparse
import base64
import io
import os
import re
import sys
import tempfile
from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from PIL import Image  # Matplotlib depends on it

CHECKOUT = Path(__file__).resolve().parents[1]
LARGEST = 1020  # pixels
# Loopy warns when its cache holds another kernel under the same key, and then generates the kernel afresh. That
# depends on what ran on this machine before, and says nothing of the notebook. Nor does a progress bar.
QUIET = {"PYTHONWARNINGS": "ignore:loopy-", "TQDM_DISABLE": "1"}


def execute(notebook, folder):
    with tempfile.TemporaryDirectory() as sockets:
        # With no folders to search, the kernel is this Python, whatever others the user has registered.
        manager = AsyncKernelManager(
            kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), transport="ipc", ip=f"{sockets}/kernel"
        )
        client = NotebookClient(notebook, km=manager, record_timing=False, coalesce_streams=True)
        client.execute(cwd=folder, env=os.environ | QUIET, cleanup_kc=True)


def shrink_figure(data):
    """A large PNG becomes a smaller JPEG, which takes a fraction of the space."""
    picture, smaller = Image.open(io.BytesIO(base64.b64decode(data["image/png"]))).convert("RGB"), io.BytesIO()
    if max(picture.size) > LARGEST:
        picture.thumbnail((LARGEST, LARGEST), Image.Resampling.LANCZOS)
        picture.save(smaller, "JPEG", quality=85, optimize=True)
        data["image/jpeg"] = base64.b64encode(smaller.getvalue()).decode()
        del data["image/png"]


def local_path_in(text, folder):
    """A Python warning, for one, starts with the path of the file that raised it."""
    roots = (folder, CHECKOUT, sys.prefix, sys.base_prefix, Path.home(), tempfile.gettempdir())
    found = re.search(rf"(?<![\w.])({'|'.join(re.escape(str(root)) for root in roots)})/\S*", text)
    return found and found[0]


def renew(path):
    notebook, folder = nbformat.read(path, as_version=4), path.resolve().parent
    execute(notebook, folder)
    notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
    for output in (output for cell in notebook.cells for output in cell.get("outputs", [])):
        data = output.get("data", {})
        if local := local_path_in(output.get("text", "") + data.get("text/plain", ""), folder):
            sys.exit(f"{path.name} is left as it was, because its output shows a local path: {local}")
        if "image/png" in data:
            shrink_figure(data)
    nbformat.write(notebook, path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, default=sorted(CHECKOUT.glob("tutorials/*.ipynb")))
    for path in parser.parse_args().notebooks:
        print(f"Running {path.name}", flush=True)
        renew(path)
