# Each target sets up Firedrake and this checkout first, if need be: see docs/install.md.
RUN := bash scripts/run

.PHONY: setup demo test test-long lint docs tutorials benchmark

setup:
	@$(RUN) python scripts/install_project.py --retry
	@$(RUN) python -c "import firedrake, fdcarleman"
	@echo "Ready. Activate with '. scripts/activate', or put 'scripts/run' before a command."

demo:
	$(RUN) python -m fdcarleman demo --out out/demo

# glibc would hand each large array's pages back to the system, and fetching them again takes a tenth of the tests' time.
test test-long: export GLIBC_TUNABLES := glibc.malloc.mmap_threshold=33554432:glibc.malloc.trim_threshold=1073741824

# A file's tests share results, so they go to one worker, in the order that tests/conftest.py gives.
PYTEST := $(RUN) python -m pytest -n 2 --dist loadfile --no-loadscope-reorder

test:
	$(PYTEST) -m "parallel[1] and not (mpiexec or long)"

# The MPI tests run alone: ranks that share a core with other work wait for each other at every message.
# Those on two ranks share one mpiexec, and so do those on three, since starting takes longer than most of them.
test-long:
	$(PYTEST) -m "parallel[1] and long and not mpiexec"
	$(RUN) mpiexec -n 2 python -m pytest -q -m "parallel[2]"
	$(RUN) mpiexec -n 3 python -m pytest -q -m "parallel[3]"
	$(RUN) python -m pytest -m "mpiexec or not (parallel[1] or parallel[2] or parallel[3])"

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
	$(RUN) python benchmarks/run.py
