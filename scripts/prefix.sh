# Sourced by the other scripts: the folder in which Firedrake is built.
fdcarleman_prefix() {
    realpath -m "${FDCARLEMAN_FIREDRAKE:-${XDG_CACHE_HOME:-$HOME/.cache}/fdcarleman/firedrake}"
}
