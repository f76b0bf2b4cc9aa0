"""Where the checkout and its stored files are."""

from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
MESHES = CHECKOUT / "meshes"
TESTS = CHECKOUT / "tests"
FIXTURES = TESTS / "fixtures"
MESH_FILES = FIXTURES / "meshes"
USER_FILES = FIXTURES / "user_files"
