#!/usr/bin/env bash
# Build Firedrake into PREFIX, with MPI, parallel HDF5, MUMPS, CHOLMOD and PT-Scotch, unless PREFIX
# holds a finished build. Prints the folder of its virtual environment.
# PETSc comes from conda-forge if it can, and else from source. FDCARLEMAN_PETSC=conda or source forces one.
# Usage: install-firedrake.sh [PREFIX]
set -euo pipefail

scripts=$(dirname "$(realpath "${BASH_SOURCE[0]}")")
. "$scripts/prefix.sh"
prefix=$(realpath -m "${1:-$(fdcarleman_prefix)}")
firedrake=2026.10.0
petsc=3.26.0 # the version that this Firedrake pins for petsc4py; environment.yml has it too
finished=firedrake-$firedrake.done
# The two ways share no file, so what is left of one cannot spoil the other.
declare -A folders=([source]=$prefix [conda]=$prefix/from-conda-forge)
forced=${FDCARLEMAN_PETSC:-}

# Descriptor 7 keeps the caller's errors, for messages while the output goes to a log.
exec 7>&2

say() {
    printf '%s\n' "$@" >&7
}

fail() {
    say "install-firedrake.sh: $*"
    exit 1
}

step() {
    printf '%3d:%02d  %s\n' $((SECONDS / 60)) $((SECONDS % 60)) "$*" >&7
    echo "=== $*"
}

exit_if_built() {
    for way in ${forced:-source conda}; do
        if [ -e "${folders[$way]}/$finished" ]; then
            echo "${folders[$way]}/venv"
            exit 0
        fi
    done
}

# Checkpoints need h5py linked to the same parallel HDF5 as PETSc. It is a thin wrapper, and optimising
# it costs many minutes.
compile_h5py() {
    CC=mpicc CFLAGS="-O0 -g0" HDF5_MPI=ON pip install -q --no-cache-dir --no-deps --no-binary h5py "$@" h5py
}

in_background() {
    "$@" >"$folder/background.log" 2>&1 &
    background=$!
}

await_background() {
    wait "$background" || { cat "$folder/background.log" && false; }
}

install_build_tools() {
    pip install -q -U pip setuptools
    pip install -q wheel hatchling numpy Cython mpi4py pkgconfig pybind11 petsctools rtree
}

compile_mesh_libraries() {
    CC=mpicc CXX=mpicxx pip install -q --no-cache-dir --no-deps libsupermesh firedrake-rtree
}

compile_firedrake() {
    CC=mpicc CXX=mpicxx CFLAGS="-O2 -g0" pip install -q --no-cache-dir --no-build-isolation "$@"
}

# Follow the recipe of one way, and exit if it works. Bash would ignore `set -e` in a call that is tested.
build() {
    local folder=${folders[$1]} log=$prefix/build-$1.log
    set +e
    (
        set -e
        trap wait EXIT # nothing may go on writing in the background after a failure
        export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
        unset PETSC_DIR PETSC_ARCH
        . "$scripts/recipe-$1.sh"
        OMP_NUM_THREADS=1 python -c "import firedrake, h5py; assert h5py.get_config().mpi"
        touch "$folder/$finished"
        step "Firedrake is built"
    ) >"$log" 2>&1
    set -e
    exit_if_built
    [ ! -s "$log" ] || say "The build did not finish. The end of $log:" "$(tail -n 30 "$log")"
}

[[ $forced =~ ^(conda|source|)$ ]] || fail "FDCARLEMAN_PETSC is '$forced', and may be 'conda' or 'source'."
exit_if_built

conda=$(type -P micromamba || type -P mamba || type -P conda || true)
[[ $forced != conda || $conda ]] || fail "FDCARLEMAN_PETSC=conda needs micromamba, mamba or conda on the path."
[[ $prefix != *[[:space:]]* ]] || fail "Firedrake cannot be built in a path with spaces. Set FDCARLEMAN_FIREDRAKE."

mkdir -p "$prefix"
exec 9>"$prefix/build.lock"
flock --nonblock 9 || { say "Waiting for another build in $prefix to end." && flock 9; }
exit_if_built

trap 'exit 130' INT # an interrupted build is no reason to start the other
SECONDS=0
if [[ $conda && $forced != source ]]; then
    build conda
    rm -rf "${folders[conda]}"
    [ -z "$forced" ] || exit 1
    say "" "Set-up from conda-forge failed, and what it installed is removed. PETSc will be built from source instead."
fi
build source
exit 1
