# Sourced by install-firedrake.sh: PETSc and Firedrake from source, on Debian 12's packages. It needs root or sudo.

packages=(
    ca-certificates python3 python3-venv python3-dev build-essential gfortran flex bison pkg-config
    ninja-build libopenblas-dev libopenmpi-dev openmpi-bin libhdf5-openmpi-dev libmumps-dev
    libscalapack-openmpi-dev libptscotch-dev libscotch-dev libsuitesparse-dev libhwloc-dev zlib1g-dev
)

command -v apt-get >/dev/null || fail "building PETSc needs Debian's apt-get." \
    "Set up with micromamba, or install Firedrake as firedrakeproject.org says and activate it."

missing=()
for package in "${packages[@]}"; do
    [[ $(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] || missing+=("$package")
done

say "Building Firedrake, once. This takes 15 to 25 minutes on two cores, and installs:" \
    "  - with apt-get: ${missing[*]:-nothing, as all system packages are present}" \
    "  - from PyPI, into $prefix: PETSc $petsc, Firedrake $firedrake and what they need" \
    "The full output goes to $log."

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
install_build_tools

HDF5_DIR=/usr/lib/$(gcc -print-multiarch)/hdf5/openmpi
export HDF5_DIR
in_background compile_h5py

# Debian's PETSc is too old for Firedrake, and Debian's hypre does not compile against this one.
work=$(mktemp -d)
(
    step "Configuring PETSc, and compiling h5py"
    cd "$work"
    pip download -q --no-deps --no-build-isolation --no-binary :all: "petsc==$petsc"
    tar xf "petsc-$petsc.tar.gz"
    cd "petsc-$petsc"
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
await_background

step "Compiling petsc4py"
export PETSC_DIR=$prefix/petsc
# Like h5py, it is not worth optimising.
CFLAGS="-O0 -g0" pip install -q --no-cache-dir --no-build-isolation "petsc4py==$petsc"
step "Compiling Firedrake"
compile_mesh_libraries
compile_firedrake "firedrake[check,vtk]==$firedrake" matplotlib
