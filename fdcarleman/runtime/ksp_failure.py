"""The codes of a failed factorisation or linear solve become errors that say what to do."""

from __future__ import annotations

from firedrake.petsc import PETSc

from fdcarleman.errors import ConvergenceError, InputError

# The causes behind MUMPS's codes in INFOG(1). The braces stand for the prefix of its options.
MUMPS_CAUSES = {
    (-5, -7, -13): "the memory ran out; allow more, use a coarser mesh, or keep the factor on disk: {0}icntl_22 1",
    (-8, -9, -19): "its working memory is too small; raise {0}icntl_14, or {0}icntl_23 if that is set",
    (-90,): "it cannot write its out-of-core files; the folder in MUMPS_OOC_TMPDIR or {0}ooc_tmpdir needs space",
}


def mumps_failure(ksp: PETSc.KSP) -> Exception | None:
    """Return the error that MUMPS has recorded, if any. It is the same on all ranks."""
    pc, prefix = ksp.pc, f"-{ksp.getOptionsPrefix() or ''}"
    if pc.getType() not in ("lu", "cholesky") or pc.getFactorSolverType() != "mumps":
        return None
    try:
        code = pc.getFactorMatrix().getMumpsInfog(1)
    except PETSc.Error:  # it failed before it had a factor
        return None
    if code in (-6, -10):
        return ConvergenceError(f"the linear solver {prefix}ksp failed: MUMPS found its matrix singular")
    cause = next((text for codes, text in MUMPS_CAUSES.items() if code in codes), "see MUMPS's manual")
    cause = cause.format(f"{prefix}mat_mumps_")
    return InputError(f"MUMPS failed in {prefix}ksp, with INFOG(1) = {code}: {cause}") if code < 0 else None


def solve_failure(ksp: PETSc.KSP, reason: int) -> Exception:
    """Return the error of a solve that ended with this KSPConvergedReason, or whose solution was not finite."""
    names = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}
    cause = names.get(reason, f"reason {reason}") if reason < 0 else "the solution is not finite"
    failure = ConvergenceError(f"the linear solver -{ksp.getOptionsPrefix() or ''}ksp failed: {cause}")
    return mumps_failure(ksp) or failure
