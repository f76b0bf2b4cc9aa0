"""Why a factorisation or a linear solve failed, in words that say what to do."""

from __future__ import annotations

from firedrake.petsc import PETSc

from fdcarleman.errors import ConvergenceError, InputError

# MUMPS's codes in INFOG(1), by their cause.
NO_MEMORY = (-5, -7, -13)
OVER_ITS_LIMIT = (-19,)
OUT_OF_CORE = (-90,)
SINGULAR = (-6, -10)
SMALL_WORKSPACE = (-8, -9, -11, -12, -14, -15, -17, -20)


def mumps_failure(ksp: PETSc.KSP) -> Exception | None:
    """The error that MUMPS has recorded, which is the same on all ranks."""
    pc, prefix = ksp.pc, f"-{ksp.getOptionsPrefix() or ''}"
    if pc.getType() not in ("lu", "cholesky") or pc.getFactorSolverType() != "mumps":
        return None
    try:
        code, detail = (pc.getFactorMatrix().getMumpsInfog(index) for index in (1, 2))
    except PETSc.Error:  # it failed before it had a factor
        return None
    if code >= 0:
        return None
    if code in SINGULAR:
        return ConvergenceError(f"the linear solver {prefix}ksp failed: MUMPS found its matrix singular")
    mumps = f"{prefix}mat_mumps_"
    causes = {
        NO_MEMORY: f"the memory ran out; allow more, use a coarser mesh, or keep the factor on disk: {mumps}icntl_22 1",
        OVER_ITS_LIMIT: f"the memory that {mumps}icntl_23 allows is too little; raise it",
        SMALL_WORKSPACE: f"its working memory is too small; raise {mumps}icntl_14, or {mumps}icntl_23 if that is set",
        OUT_OF_CORE: (
            "it cannot write its out-of-core files; their folder, from MUMPS_OOC_TMPDIR or "
            f"{mumps}ooc_tmpdir, must exist on every machine and have space"
        ),
    }
    cause = next((text for codes, text in causes.items() if code in codes), "see the codes in MUMPS's manual")
    return InputError(f"MUMPS failed in {prefix}ksp, with INFOG(1) = {code} and INFOG(2) = {detail}: {cause}")


def solve_failure(ksp: PETSc.KSP, reason: int) -> Exception:
    """For a solve that ended with this reason. If that is no failure, the solution was not finite."""
    names = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}
    cause = names.get(reason, f"reason {reason}") if reason < 0 else "the solution is not finite"
    failure = ConvergenceError(f"the linear solver -{ksp.getOptionsPrefix() or ''}ksp failed: {cause}")
    return mumps_failure(ksp) or failure
