"""OpenFOAM's long records, and inflows that are not known: docs/results.md. Name some tables as arguments, or none."""

import numpy as np
from common import OUT, changes, fdc, mesh, peak_gigabytes, row, run_tables, slashed, table, timed
from records import RECORDS

from fdcarleman import examples


def warns(result):
    return result.warnings[0].split(":")[0].split(",")[0] if result.warnings else "no"


def _whole(only_taps):
    table(
        "record",
        "first instant",
        "worst later",
        "flow rate / drag / lift",
        "covered",
        "deviation / error",
        "warns",
        "CPU s",
        "peak GB",
    )
    for name, record in RECORDS.items():
        result, seconds = timed(mesh(record.mesh_name), record.readings(only_taps), **record.conditions())
        memory, scores = f"{peak_gigabytes():.1f}", record.field_scores(result)
        errors, covered, ratios = np.transpose(list(scores.values()))
        first = f"{errors[0]:.1f}" if min(scores) == result.window[0] else "at rest"
        later = max(error for t, (error, *_) in scores.items() if t >= record.scored_from)
        ratio = np.linalg.norm(ratios * errors) / np.linalg.norm(errors)
        series = slashed(record.series_errors(result))
        row(
            name, first, f"{later:.1f}", series, f"{covered.mean():.0%}", f"{ratio:.1f}", warns(result), seconds, memory
        )
        OUT.mkdir(parents=True, exist_ok=True)
        fdc.save_result(result, OUT / f"{name}{'_taps' * only_taps}.h5")
        if name == "pulse":  # the benchmark's coefficients are 2 F / (U² D), with U = 1 and D = 0.1
            times = np.linspace(*result.window, 1600)
            forces = 20 * result.wall_force("cylinder", times)[0]
            peaks, when = forces.max(axis=0).round(3), times[forces.argmax(axis=0)].round(2)
            print(f"the largest drag and lift are {peaks}, at t = {when}")


def all_sensors():
    _whole(only_taps=False)


def taps():
    _whole(only_taps=True)


def first_instants():
    """In the middle of a pulse, with the inflow's formula 5% too high, and with none."""
    clock, beat = np.linspace(0, 8, 8001), 2 * np.pi / 0.8
    formulas = {
        "stenosis100": (0.6, 0.75, 0.13125 * (1 + 0.5 * np.sin(beat * clock) + 0.2 * np.cos(2 * beat * clock))),
        "pulse": (4, 5, 1.5 * np.sin(np.pi * clock / 8)),
    }
    table("record", "inflow", "factor", "first instant", "covered", "deviation / error", "warns", "CPU s")
    for name, (start, until, speeds) in formulas.items():
        record = RECORDS[name]
        data = record.readings()
        data = changes.at_times(data, slice(int(np.searchsorted(data.times, start - 1e-9)), None))
        for text, speed in {"5% too high": (clock, 1.05 * speeds), "unknown": None}.items():
            result, seconds = timed(mesh(record.mesh_name), data, until=until, **record.conditions(speed))
            error, covered, ratio = next(iter(record.field_scores(result).values()))
            factor = f"{result.fit['inflow_factor']:.3f}" if speed else ""
            row(
                f"{name} from {start}",
                text,
                factor,
                f"{error:.1f}",
                f"{covered:.0%}",
                f"{ratio:.1f}",
                warns(result),
                seconds,
            )


def probes_alone():
    record, (data, truth) = RECORDS["wake100"], examples.flow("wake100")
    noise = (
        0.02 * np.sqrt(np.mean(truth["probe_u"] ** 2)) * np.random.default_rng(0).normal(size=truth["probe_u"].shape)
    )
    probes = fdc.Probes(data.times, truth["probe_points"], truth["probe_u"] + noise, viscosity=data.viscosity)
    result, seconds = timed(mesh(record.mesh_name), probes, **record.conditions())
    errors = [error for error, *_ in record.field_scores(result).values()]
    table("errors at t = 50, 55, … 90", "flow rate / drag / lift", "warns", "CPU s")
    row(slashed(errors), slashed(record.series_errors(result)), warns(result), seconds)


if __name__ == "__main__":
    run_tables([all_sensors, taps, first_instants, probes_alone])
