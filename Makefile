# Each target sets up Firedrake and this checkout first, if need be: see docs/install.md.
RUN := bash scripts/run

.PHONY: setup demo test lint docs tutorials benchmark

setup:
	@$(RUN) python scripts/install_project.py --retry
	@$(RUN) python -c "import firedrake, fdcarleman"
	@echo "Ready. Activate with '. scripts/activate', or put 'scripts/run' before a command."

demo:
	$(RUN) python -m fdcarleman demo --out out/demo

# The MPI tests run alone: ranks that share a core with other work wait for each other at every message.
test:
	$(RUN) python -m pytest -n 2 --dist loadfile -m "not (parallel or mpiexec or long)"
	$(RUN) python -m pytest -m "parallel or mpiexec"

lint:
	$(RUN) python -m ruff check .
	$(RUN) python -m ruff format --check .
	$(RUN) python -m mypy fdcarleman

docs:
	rm -rf build/html
	$(RUN) python -m sphinx --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir build/doctrees . build/html
	@echo "Open build/html/index.html in a browser."

tutorials:
	$(RUN) python scripts/run_tutorials.py

benchmark:
	$(RUN) python -m pytest -n 2 -m long
	$(RUN) python benchmarks/run.py
