# Sourced by install-firedrake.sh: Firedrake on conda-forge's PETSc, MPI and compilers. It needs no root.

base=$folder/base
had_make=$(type -P make || true)
say "Building Firedrake, once. This takes about four minutes on two cores, and installs into $folder:" \
    "  - from conda-forge, with ${conda##*/}: PETSc $petsc, and the rest of environment.yml" \
    "  - from PyPI: Firedrake $firedrake and what it needs" \
    "The full output goes to $log."

step "Installing PETSc, MPI and the compilers"
rm -rf "$folder"
mkdir "$folder"
# `env create` would add the user's own channels, and some releases of conda take "nodefaults" for one.
mapfile -t specs < <(sed -n '/^dependencies:/,$ s/^  - //p' "$scripts/../environment.yml")
"$conda" create --yes --prefix "$base" --override-channels --channel conda-forge "${specs[@]}" </dev/null

# Keep Open MPI to shared memory: looking for a network costs every start a second, and its TCP warns
# where the interfaces do not pair up. sed replaces the file, which may be a hard link into conda's cache.
sed -i '$a pml = ob1\nbtl = self,sm\nosc = ^ucx\ncoll = ^ucc' "$base/etc/openmpi-mca-params.conf"

# A virtual environment on top is activated without conda, and just as the other recipe's is.
# --system-site-packages would also let in the user's own packages, ahead of conda-forge's.
step "Making the Python environment"
"$base/bin/python" -m venv "$folder/venv"
site_packages='import sysconfig; print(sysconfig.get_path("platlib"))'
"$base/bin/python" -c "$site_packages" >"$("$folder/venv/bin/python" -c "$site_packages")/conda-forge.pth"
cat >>"$folder/venv/bin/activate" <<END

export PATH="\$VIRTUAL_ENV/bin:$base/bin:\${PATH#*:}"
# Firedrake optimises its kernels only if the compiler calls itself gcc.
export OMPI_CC=gcc OMPI_CXX=g++ OMPI_FC=gfortran
hash -r 2>/dev/null
END
. "$folder/venv/bin/activate"
install_build_tools

beside_firedrake() {
    compile_h5py --no-build-isolation
    pip install -q matplotlib scipy sympy vtk
    # Only here does Gmsh find conda-forge's OpenGL and X11. It is optional, and install_project.py tries again.
    "$base/bin/python" -m pip install -q gmsh || true
}

step "Compiling h5py and Firedrake"
export HDF5_DIR=$base PETSC_DIR=$base
in_background beside_firedrake
compile_mesh_libraries
compile_firedrake --no-deps "firedrake==$firedrake"
await_background # or pip would fetch a serial h5py
step "Installing what else Firedrake needs"
compile_firedrake "firedrake[check,vtk]==$firedrake"

# The environment has its own make, but only once it is active.
if [ -z "$had_make" ] && [ "$(id -u)" -eq 0 ] && command -v apt-get; then
    step "Installing make with apt-get"
    { apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq make; } ||
        say "That failed. Put scripts/run before make."
fi
