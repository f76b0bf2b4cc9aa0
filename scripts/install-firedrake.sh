#!/usr/bin/env bash
# Build Firedrake into PREFIX from Debian 12's and PyPI's packages alone, with MPI, parallel
# HDF5, MUMPS, CHOLMOD and PT-Scotch. Does nothing if PREFIX already holds the finished build.
# Usage, as root or as a user with sudo: install-firedrake.sh [PREFIX]
set -euo pipefail

. "$(dirname "${BASH_SOURCE[0]}")/prefix.sh"
prefix=$(realpath -m "${1:-$(fdcarleman_prefix)}")
firedrake=2026.10.0
petsc=3.26.0 # the version that this Firedrake pins for petsc4py
finished=$prefix/firedrake-$firedrake.done
log=$prefix/build.log
[ -e "$finished" ] && exit 0

packages=(
    ca-certificates python3 python3-venv python3-dev build-essential gfortran flex bison pkg-config
    ninja-build libopenblas-dev libopenmpi-dev openmpi-bin libhdf5-openmpi-dev libmumps-dev
    libscalapack-openmpi-dev libptscotch-dev libscotch-dev libsuitesparse-dev libhwloc-dev zlib1g-dev
)

fail() {
    echo "install-firedrake.sh: $*" >&2
    exit 1
}

step() {
    printf '%3d:%02d  %s\n' $((SECONDS / 60)) $((SECONDS % 60)) "$*" >&7
    echo "=== $*"
}

show_failure() {
    [ -e "$finished" ] && return
    echo "The build did not finish. The end of $log:"
    tail -n 30 "$log"
} >&8

command -v apt-get >/dev/null ||
    fail "this recipe needs Debian's apt-get. Install Firedrake as firedrakeproject.org says, and activate it."
[[ $prefix != *[[:space:]]* ]] || fail "PETSc cannot be built in a path with spaces. Set FDCARLEMAN_FIREDRAKE."

mkdir -p "$prefix"
exec 9>"$prefix/build.lock"
flock --nonblock 9 || { echo "Waiting for another build in $prefix to end." && flock 9; }
[ -e "$finished" ] && exit 0

missing=()
for package in "${packages[@]}"; do
    [[ $(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] || missing+=("$package")
done

cat <<END
Building Firedrake, once. This takes 15 to 25 minutes on two cores, and installs:
  - with apt-get: ${missing[*]:-nothing, as all system packages are present}
  - from PyPI, into $prefix: PETSc $petsc, Firedrake $firedrake and what they need
The full output goes to $log.
END

# Descriptors 7 and 8 keep the caller's output and errors, for `step` and `show_failure`.
exec 7>&1 8>&2 >"$log" 2>&1
trap show_failure EXIT
SECONDS=0

export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
if [ ${#missing[@]} -gt 0 ]; then
    step "Installing the system packages"
    apt_get=(env DEBIAN_FRONTEND=noninteractive apt-get)
    if [ "$(id -u)" -ne 0 ]; then
        command -v sudo >/dev/null || fail "there is no sudo. Have root run: apt-get install ${missing[*]}"
        apt_get=(sudo "${apt_get[@]}")
    fi
    "${apt_get[@]}" update -qq
    "${apt_get[@]}" install -y -qq --no-install-recommends "${missing[@]}"
fi

step "Making the Python environment"
python3 -m venv "$prefix/venv"
. "$prefix/venv/bin/activate"
pip install -q -U pip setuptools
pip install -q wheel hatchling numpy Cython mpi4py pkgconfig pybind11 petsctools rtree

HDF5_DIR=/usr/lib/$(gcc -print-multiarch)/hdf5/openmpi
export HDF5_DIR HDF5_MPI=ON

# Checkpoints need h5py linked to the same parallel HDF5 as PETSc. It and petsc4py are thin
# wrappers, and optimising them costs many minutes.
CC=mpicc CFLAGS="-O0 -g0" pip install -q --no-cache-dir --no-deps --no-binary h5py h5py >"$prefix/h5py.log" 2>&1 &
h5py_build=$!

# Debian's PETSc is too old for Firedrake, and Debian's hypre does not compile against this one.
work=$(mktemp -d)
(
    step "Configuring PETSc, and compiling h5py"
    cd "$work"
    pip download -q --no-deps --no-build-isolation --no-binary :all: "petsc==$petsc"
    tar xf "petsc-$petsc.tar.gz"
    cd "petsc-$petsc"
    unset PETSC_DIR PETSC_ARCH
    python3 ./configure --prefix="$prefix/petsc" --with-debugging=0 --with-fortran-bindings=0 \
        --with-c2html=0 --with-x=0 --with-cudac=0 --with-hipc=0 --with-syclc=0 --with-zlib=1 \
        --COPTFLAGS=-O2 --CXXOPTFLAGS=-O2 --FOPTFLAGS=-O2 \
        --with-blaslapack-lib=-lopenblas --with-scalapack-lib=-lscalapack-openmpi \
        --with-hdf5-include=/usr/include/hdf5/openmpi --with-hdf5-lib="-L$HDF5_DIR -lhdf5_hl -lhdf5" \
        --with-mumps-include=/usr/include \
        --with-mumps-lib="-ldmumps -lzmumps -lsmumps -lcmumps -lmumps_common -lpord" \
        --with-ptscotch-include=/usr/include/scotch \
        --with-ptscotch-lib="-lptesmumps -lptscotch -lptscotcherr -lscotch" \
        --with-suitesparse-include=/usr/include/suitesparse \
        --with-suitesparse-lib="-lspqr -lumfpack -lklu -lcholmod -lbtf -lccolamd -lcolamd -lcamd -lamd -lsuitesparseconfig"
    step "Compiling PETSc"
    make MAKE_NP="$(nproc)" all
    make install
)
rm -rf "$work"
wait "$h5py_build" || { cat "$prefix/h5py.log" && fail "h5py did not compile."; }

step "Compiling petsc4py"
export PETSC_DIR=$prefix/petsc
unset PETSC_ARCH
CFLAGS="-O0 -g0" pip install -q --no-cache-dir --no-build-isolation "petsc4py==$petsc"
step "Compiling Firedrake"
CC=mpicc CXX=mpicxx pip install -q --no-cache-dir --no-deps libsupermesh firedrake-rtree
CC=mpicc CXX=mpicxx CFLAGS="-O2 -g0" pip install -q --no-cache-dir --no-build-isolation \
    "firedrake[check,vtk]==$firedrake" matplotlib

OMP_NUM_THREADS=1 python -c "import firedrake"
touch "$finished"
step "Firedrake is built"
