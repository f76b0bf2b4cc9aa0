# What Firedrake needs beneath it. `make setup` installs this, and compiles Firedrake on top: see docs/install.md.
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - petsc=3.26.0=real*
  - petsc4py=3.26.0
  - openmpi=5
  - mpi4py
  # Firedrake compiles its kernels with -O2, not -O3, from GCC 15 on.
  - gcc=14
  - gxx=14
  - gfortran=14
  - cmake
  - make
  - ninja
  - pkg-config
  # Gmsh's wheel links to these, though no window is opened.
  - fontconfig
  - libgl
  - libglu
  - xorg-libxcursor
  - xorg-libxext
  - xorg-libxfixes
  - xorg-libxft
  - xorg-libxinerama
  - xorg-libxrender
