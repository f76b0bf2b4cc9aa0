"""What the docs of release 0.1.0 promise. Add to this with each release, and never take anything away."""

from pathlib import Path

from mpi4py.MPI import COMM_WORLD

NAMES = {
    "fdcarleman": """BoundaryData ConvergenceError Forecast ForwardProblem ForwardSolver InputError InverseProblem
        InverseSolver Reconstruction ReconstructionWarning Simulation TimeBasis forecast load_mesh load_result
        reconstruct save_result simulate write_output""",
    "fdcarleman.data": "BoundaryData",
    "fdcarleman.forward": "ForwardProblem ForwardSolver Simulation simulate",
    "fdcarleman.output": "errors",
    "fdcarleman.cases": "paper_case vortex_flow default_window",
    "fdcarleman.cli": "main",
}

# Each call's arguments, with their positions and defaults, as Python spells them.
SIGNATURES = {
    "BoundaryData": "times, points, du_dn, p, dp_dn=None, u=None, viscosity=None",
    "BoundaryData.load": "path, *, viscosity=None, density=None",
    "BoundaryData.from_wall_stress": "times, points, wall_shear_stress, pressure, *, density, viscosity, dp_dn=None",
    "BoundaryData.save": "self, path",
    "BoundaryData.with_noise": "self, level, seed=0",
    "ConvergenceError": "message, history=None, best=None",
    "Forecast.velocity": "self, t",
    "Forecast.pressure": "self, t",
    "ForwardProblem": """mesh, initial_velocity, *, viscosity, final_time, start_time=0.0, force=None,
        wall_velocity=None, outflow=()""",
    "ForwardSolver": "problem, *, degree=None, steps=None, solver_parameters=None, options_prefix='fdc_forward_'",
    "ForwardSolver.solve": "self, *, sensors=None, times=None, keep=(), noise=0.0, seed=0",
    "InverseProblem": "mesh, data, *, viscosity=None, force=None",
    "InverseProblem.with_data": "self, data",
    "InverseSolver": "problem, *, solver_parameters=None, options_prefix='fdc_', **settings",
    "InverseSolver.solve": "self, data=None, *, initial_guess=None",
    "Reconstruction.velocity": "self, t",
    "Reconstruction.pressure": "self, t",
    "Simulation.velocity": "self, t",
    "Simulation.pressure": "self, t",
    "TimeBasis": "N, T",
    "TimeBasis.__call__": "self, t",
    "TimeBasis.quadrature": "self, count=None",
    "TimeBasis.decay": "self, rates",
    "TimeBasis.project": "self, times, samples",
    "cases.default_window": "mesh, viscosity",
    "cases.paper_case": "name, mesh",
    "cases.vortex_flow": "mesh, *, degree=None",
    "forecast": """result, data, *, final_time=None, keep=(), outflow=(), degree=None, steps=None,
        solver_parameters=None, options_prefix='fdc_forward_'""",
    "load_mesh": "path, *, comm=COMM_WORLD",
    "load_result": "path, *, comm=COMM_WORLD",
    "output.errors": "result, truth",
    "reconstruct": """mesh, data, *, viscosity=None, force=None, initial_guess=None, solver_parameters=None,
        options_prefix='fdc_', **settings""",
    "save_result": "result, path, *, deviations=True",
    "simulate": """mesh, initial_velocity, *, viscosity, final_time=None, force=None, sensors=None, steps=None,
        times=None, keep=(), degree=None, wall_velocity=None, outflow=(), noise=0.0, seed=0, solver_parameters=None,
        options_prefix='fdc_forward_'""",
    "write_output": "result, folder, *, truth=None, forecast=None, deviations=True",
}
SIGNATURE_CONSTANTS = {"COMM_WORLD": COMM_WORLD}

ATTRIBUTES = {
    "BoundaryData": "times points du_dn p dp_dn u viscosity",
    "Case": "velocity force viscosity final_time",
    "ConvergenceError": "history best",
    "Forecast": "agrees readings warnings data kept_times final_velocity final_pressure",
    "Reconstruction": """initial_velocity initial_pressure initial_velocity_std initial_pressure_std body_force
        converged history fit settings warnings viscosity mesh window""",
    "Simulation": "data initial_velocity initial_pressure final_velocity final_pressure body_force steps kept_times",
    "TimeBasis": "S R c one",
}

KEYS = {
    "history": "relU relP ResU ResP stage epsilon",
    "fit": "noise misfit misfit_from_noise misfit_allowed divergence uncertainty consistent",
    "errors": "velocity_x velocity_y velocity pressure",
    "forecast": "agrees final_time readings",
    "readings": "du_dn p dp_dn",
    "reading": "noise misfit mismatch allowed",
    "summary": """format format_version converged history settings fit viscosity window warnings failure errors
        forecast mesh ranks versions files""",
    "versions": "fdcarleman firedrake petsc numpy scipy python",
}

FILES = """summary.json result.h5 fields.png history.png deviations.png comparison.png forecast.png
    forecast_readings.png initial.pvd flow.pvd forecast.pvd"""

# Values that each setting takes: its choices, or the ends of a documented range. A small run uses all the first ones.
SETTINGS = {
    "method": ["force-prior", "paper"],
    "residual": ["projected", "interior-penalty", "auto"],
    "degree": [3, 2, 12],
    "N": [20],
    "time_vectors": [7],
    "epsilon": [1e-5],
    "data_weight": [5.0],
    "force_weight": [2e-4],
    "modes": [40],
    "prior_order": [4.0],
    "prior_rate": [20.0],
    "carleman_form": ["scaled", "literal"],
    "carleman_lambda": [0.5, 0.0],
    "carleman_beta": [10.0],
    "carleman_centre": [(1.0, -8.0)],
    "tolerance": [1e-3],
    "max_iterations": [50],
}
DEFAULT_SETTINGS = {
    "method": "force-prior",
    "N": 35,
    "force_weight": 1e-4,
    "carleman_beta": 20,
    "tolerance": 1e-4,
    "max_iterations": 200,
}

# The shortest line of each command; and then words to add to it, with the value that they give.
COMMANDS = {"reconstruct": "reconstruct a.msh b.npz --out out", "simulate": "simulate a.msh", "demo": "demo"}
_SOLUTION = {"--forecast": None, "--forecast 2.5": 2.5, "--no-deviations": True, "-N 20": 20}
_NOISE = {"--noise 0.05": 0.05, "--seed 3": 3}
_CASES = {f"--case {name}": name for name in ("test1", "test2", "test3")}
FLAGS = {
    "reconstruct": {
        "--out there": Path("there"),
        "--viscosity 0.5": 0.5,
        "--density 998": 998,
        "--force f.npz": Path("f.npz"),
        "--truth t.h5": Path("t.h5"),
        "--initial-guess r.h5": Path("r.h5"),
        "--outflow 2 3": [2, 3],
        **_SOLUTION,
    },
    "simulate": {
        "--out there.csv": Path("there.csv"),
        "--case vortices": "vortices",
        "--viscosity 0.5": 0.5,
        "--final-time 2": 2,
        "--peak-speed 3": 3,
        "--times 101": 101,
        "--sensors 40": 40,
        "--degree 3": 3,
        "--steps 50": 50,
        "--inflow 1": 1,
        "--inflow-speed 0.3": 0.3,
        "--outflow 2 3": [2, 3],
        **_CASES,
        **_NOISE,
    },
    "demo": {"--out there": Path("there"), **_CASES, **_NOISE, **_SOLUTION},
}
FLAG_DEFAULTS = {
    "reconstruct": {"forecast": False, "no_deviations": False},
    "simulate": {"case": "vortices", "viscosity": 1, "noise": 0, "seed": 0, "times": 2001},
    "demo": {"out": Path("fdcarleman-demo"), "case": "test2", "noise": 0.1, "seed": 0, "forecast": False},
}

PETSC_PREFIXES = "fdc_velocity_ fdc_pressure_ fdc_stokes_ fdc_mass_"
