"""What the docs of the releases so far promise. Add to this with each release, and never take anything away."""

from pathlib import Path

from mpi4py.MPI import COMM_WORLD

NAMES = {
    "fdcarleman": """BoundaryData ConvergenceError Forecast ForwardProblem ForwardSolver Inflow InputError
        InverseProblem InverseSolver Probes Reconstruction ReconstructionWarning Simulation TimeBasis forecast load_mesh
        load_result reconstruct save_result simulate tag_names write_output""",
    "fdcarleman.data": "BoundaryData Probes",
    "fdcarleman.flow": "ForwardProblem ForwardSolver Inflow Simulation simulate",
    "fdcarleman.output": "errors",
    "fdcarleman.cases": "Case paper_case vortex_flow default_window",
    "fdcarleman.examples": "command_line draw_vorticity flow forward_degree mesh report",
    "fdcarleman.cli": "main",
}

# Each call's arguments, with their positions and defaults, as Python spells them.
SIGNATURES = {
    "BoundaryData": """times, points, du_dn=None, p=None, dp_dn=None, u=None, viscosity=None, stress_viscosity=None,
        directions=None, plane=None, exact_viscosity=False""",
    "BoundaryData.load": """path, *, viscosity=None, density=None, sensors=None, fields=None, units=None,
        stress_on=None, time_step=None""",
    "BoundaryData.from_wall_stress": """times, points, wall_shear_stress=None, pressure=None, *, density, viscosity,
        dp_dn=None""",
    "BoundaryData.save": "self, path",
    "BoundaryData.with_noise": "self, level, seed=0",
    "ConvergenceError": "message, history=None, best=None",
    "Forecast.velocity": "self, t",
    "Forecast.pressure": "self, t",
    "ForwardProblem": """mesh, initial_velocity, *, viscosity, final_time, start_time=0.0, force=None,
        wall_velocity=None, outflow=(), slip=()""",
    "ForwardSolver": "problem, *, degree=None, steps=None, solver_parameters=None, options_prefix='fdc_forward_'",
    "ForwardSolver.solve": """self, *, sensors=None, times=None, keep=(), noise=0.0, seed=0, quantities=QUANTITIES,
        probes=None""",
    "Inflow": "profile='developed', speed=None",
    "InverseProblem": "mesh, data, *, viscosity=None, force=None, wall_velocity=None, outflow=(), slip=()",
    "InverseProblem.with_data": "self, data",
    "InverseSolver": "problem, *, solver_parameters=None, options_prefix='fdc_', **settings",
    "InverseSolver.solve": "self, data=None, *, initial_guess=None",
    "Probes": "times, points, u=None, p=None, *, viscosity=None, directions=None, plane=None, exact_viscosity=False",
    "Probes.load": """path, *, viscosity=None, density=None, sensors=None, fields=None, units=None, time_step=None,
        instant=None""",
    "Probes.save": "self, path",
    "Probes.with_noise": "self, level, seed=0",
    "Reconstruction.flow_rate": "self, tag, times",
    "Reconstruction.wall_force": "self, tag, times",
    "Reconstruction.velocity_std": "self, t",
    "Reconstruction.pressure_std": "self, t",
    "Reconstruction.velocity": "self, t",
    "Reconstruction.pressure": "self, t",
    "Simulation.velocity": "self, t",
    "Simulation.pressure": "self, t",
    "TimeBasis": "N, T",
    "TimeBasis.__call__": "self, t",
    "TimeBasis.quadrature": "self, count=None",
    "TimeBasis.decay": "self, rates",
    "TimeBasis.project": "self, times, samples",
    "cases.Case": "velocity, force, viscosity=1.0, final_time=0.4",
    "cases.default_window": "mesh, viscosity",
    "cases.paper_case": "name, mesh",
    "cases.vortex_flow": "mesh, *, degree=None",
    "cli.main": "argv=None",
    "examples.command_line": "description, *, mesh=True, method=False, quick=None",
    "examples.draw_vorticity": "result, folder, *, frames=40, end=None",
    "examples.flow": "name",
    "examples.forward_degree": "mesh",
    "examples.mesh": "name",
    "examples.report": "summary, folder",
    "forecast": """result, data, *, final_time=None, keep=(), outflow=(), wall_velocity=None, degree=None,
        steps=None, solver_parameters=None, options_prefix='fdc_forward_', slip=()""",
    "load_mesh": "path, *, scale=1.0, tags=None, comm=COMM_WORLD",
    "load_result": "path, *, comm=COMM_WORLD",
    "output.errors": "result, truth",
    "reconstruct": """mesh, data, *, viscosity=None, force=None, wall_velocity=None, outflow=(), initial_guess=None,
        solver_parameters=None, options_prefix='fdc_', slip=(), **settings""",
    "save_result": "result, path, *, deviations=True",
    "simulate": """mesh, initial_velocity, *, viscosity, final_time=None, force=None, sensors=None, steps=None,
        times=None, keep=(), degree=None, wall_velocity=None, outflow=(), noise=0.0, seed=0, solver_parameters=None,
        options_prefix='fdc_forward_', quantities=QUANTITIES, slip=(), probes=None""",
    "tag_names": "mesh",
    "write_output": """result, folder, *, truth=None, forecast=None, deviations=True, times=None, points=None,
        lines=None, movie=False""",
}
SIGNATURE_CONSTANTS = {"COMM_WORLD": COMM_WORLD, "QUANTITIES": ("du_dn", "p", "dp_dn")}

ATTRIBUTES = {
    "BoundaryData": "times points du_dn p dp_dn u viscosity stress_viscosity directions plane exact_viscosity",
    "Case": "velocity force viscosity final_time",
    "ConvergenceError": "history best",
    "Forecast": "agrees readings warnings data kept_times final_velocity final_pressure",
    "ForwardSolver": "problem",
    "Probes": "times points u p viscosity directions plane exact_viscosity",
    "Reconstruction": """initial_velocity initial_pressure initial_velocity_std initial_pressure_std body_force
        converged history fit settings warnings viscosity mesh working_mesh window""",
    "Simulation": """data initial_velocity initial_pressure final_velocity final_pressure body_force steps kept_times
        probes""",
    "TimeBasis": "N T S R c one",
}

KEYS = {
    "mesh": "dimension cells",
    "errors": "velocity_x velocity_y velocity pressure",
    "forecast": "agrees final_time readings",
    "readings": "du_dn p dp_dn",
    "reading": "noise misfit mismatch allowed",
    "summary": """format format_version converged history settings fit viscosity window warnings failure errors
        forecast mesh ranks versions files""",
    "versions": "fdcarleman firedrake petsc numpy scipy python",
}

_HISTORY = "relU relP ResU ResP stage epsilon"
_FIT = """noise misfit misfit_from_noise misfit_allowed consistent spikes sentinels suspect_sensors
    given_viscosity viscosity_corrected cannot_show"""
_DEFAULT_FIT = f"{_FIT} divergence divergence_allowed uncertainty viscosity_deviation"
# Beside these, `result.settings` has a key for each setting. One that played no part may hold None.
_REPORTED = """residual_reason mode_degree memory_estimate_gb length_scale time_scale force_known working_mesh_reason
    working_mesh_cells field_degree"""
# The keys of a result's records, by what made it.
RESULT_KEYS = {
    "paper": {"history": _HISTORY, "fit": f"{_FIT} misfit_from_convection", "settings": _REPORTED},
    "picard": {
        "history": _HISTORY,
        "fit": f"{_DEFAULT_FIT} misfit_from_convection",
        "settings": f"{_REPORTED} velocity_iterations",
    },
    "newton": {"history": f"{_HISTORY} misfit", "fit": _DEFAULT_FIT, "settings": _REPORTED},
}

FILES = """summary.json result.h5 fields.png history.png deviations.png comparison.png forecast.png
    forecast_readings.png readings.png meshes.png initial.pvd flow.pvd forecast.pvd
    flux_and_force.csv flux_and_force.png"""
VORTICITY_FILES = "vorticity.png vorticity.gif"
# What Firedrake's own reader finds in result.h5.
SAVED_FUNCTIONS = "initial_velocity initial_pressure body_force initial_velocity_std initial_pressure_std"

EXAMPLE_MESHES = "annulus annulus_straight channel cube disk disk_straight lshape lshape_fine square square_fine"
EXAMPLE_FLOWS = "cavity10 cavity100 cavity1000 box3d10 cylinder20 cylinder100"

# Values that each setting takes: its choices, or the ends of a documented range. A small run uses all the first ones.
SETTINGS = {
    "method": ["force-prior", "paper"],
    "residual": ["projected", "interior-penalty", "auto"],
    "viscosity_tolerance": [0.1, 0.0, 0.99],
    "until": [0.4],
    "newton": [False, True, "auto"],
    "working_mesh": [False, True, "auto"],
    "degree": [3, 2, 12],
    "N": [20, 1, 200],
    "time_vectors": [7, 2, 201],
    "epsilon": [1e-5],
    "data_weight": [5.0],
    "force_weight": [2e-4],
    "modes": [40, 1, 2000],
    "prior_order": [4.0],
    "prior_rate": [20.0, 0.0],
    "carleman_form": ["scaled", "literal", "wall"],
    "carleman_lambda": [0.5, 0.0],
    "carleman_beta": [10.0],
    "carleman_centre": [(1.0, -8.0)],
    "tolerance": [1e-3],
    "max_iterations": [50, 1, 10_000],
}
# The same for those that only the Newton stage uses, which that run does not reach.
NEWTON_SETTINGS = {
    "inflow_tolerance": [0.1, 0.0, 0.99],
    "gain_error": [0.01, 0.0, 0.99],
    "place_error": [0.001, 0.0],
    "offset_error": [0.01, 0.0, 0.99],
}
SETTINGS_WITHOUT_A_FLAG = ["carleman_weight", "observations", "unknowns"]
DEFAULT_SETTINGS = {
    "method": "force-prior",
    "viscosity_tolerance": 0.15,
    "N": 35,
    "force_weight": 1e-4,
    "carleman_form": "wall",
    "carleman_lambda": 1,
    "tolerance": 1e-4,
    "max_iterations": 200,
}
PAPER_DEFAULT_SETTINGS = {
    "N": 35,
    "epsilon": 1e-8,
    "data_weight": 1,
    "carleman_form": "literal",
    "carleman_lambda": 6,
    "carleman_beta": 20,
}

# These need no command.
PRINTING_FLAGS = ["--version", "-h", "--help"]
# The shortest line of each command; and then words to add to it, with the value that they give.
COMMANDS = {"reconstruct": "reconstruct a.msh b.npz --out out", "simulate": "simulate a.msh", "demo": "demo"}
_SOLUTION = {"--forecast": None, "--forecast 2.5": 2.5, "--no-deviations": True, "-N 20": 20, "--newton": True}
_SOLUTION |= {"--frames 5": 5, "--times 0.1 0.2": [0.1, 0.2], "--movie": True}
_SOLUTION |= {"--point 0.5 -1": [[0.5, -1]], "--line 0 0 1 1": [[0, 0, 1, 1]]}
_WALLS = {"--inflow 1": 1, "--inflow inlet": "inlet", "--inflow-speed 0.3": 0.3}
_WALLS |= {"--outflow 2 3": [2, 3], "--outflow outlet": ["outlet"]}
_WALLS |= {"--slip 1 top": [1, "top"], "--inflow-speed pump.csv": Path("pump.csv"), "--mesh-scale 0.001": 0.001}
_NOISE = {"--noise 0.05": 0.05, "--seed 3": 3}
_CASES = {f"--case {name}": name for name in ("test1", "test2", "test3")}
FLAGS = {
    "reconstruct": {
        "--out there": Path("there"),
        "--viscosity 0.5": 0.5,
        "--density 998": 998,
        "--force f.npz": Path("f.npz"),
        "--force none": "none",
        "--time-step 0.1": 0.1,
        "--instant 2": 2,
        "--probes piv.csv": [Path("piv.csv")],
        "--sensors 24": 24,
        "--truth t.h5": Path("t.h5"),
        "--initial-guess r.h5": Path("r.h5"),
        "--sensors s.csv": Path("s.csv"),
        "--fields tau=WSS points=X,Y": [("tau", "WSS"), ("points", "X,Y")],
        "--units p=kPa": [("p", "kPa")],
        "--stress-on wall": "wall",
        "--stress-on fluid": "fluid",
        "--working-mesh coarse.msh": Path("coarse.msh"),
        **_WALLS,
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
        "--probes 0.1,0.2 0.3,0.4": ["0.1,0.2", "0.3,0.4"],
        "--degree 3": 3,
        "--steps 50": 50,
        "--quantities du_dn p dp_dn": ["du_dn", "p", "dp_dn"],
        **_WALLS,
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

# The words of a script under `examples.command_line`, and what its `args` then holds.
SCRIPT_FLAGS = {
    "": {"out": Path("out/mine"), "quick": False, "mesh": None, "method": "force-prior", "settings": {}},
    "--out there --mesh a.msh": {"out": Path("there"), "mesh": Path("a.msh")},
    "--quick": {"quick": True},
    "--method force-prior": {"method": "force-prior", "settings": {}},
    "--method paper": {"method": "paper", "settings": {"method": "paper", "modes": None}},
}

# Each is a KSP's, but for fdc_anderson_, which is a SNES's.
PETSC_PREFIXES = """fdc_velocity_ fdc_pressure_ fdc_stokes_ fdc_mass_ fdc_depth_ fdc_steady_ fdc_helmholtz_
    fdc_anderson_ fdc_newton_ fdc_forward_ fdc_vortex_ fdc_inflow_ fdc_inflow_profile_"""
# The events of -log_view that the docs name.
PETSC_EVENTS = """fdc_velocity_factorise fdc_modes fdc_forward fdc_forward_assemble fdc_forward_factorise
    fdc_forward_start fdc_forward_convection fdc_forward_solve fdc_forward_read"""
