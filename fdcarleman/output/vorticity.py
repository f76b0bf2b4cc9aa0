"""The curl of a velocity, as a continuous field."""

from __future__ import annotations

import firedrake as fd

from fdcarleman.fields.nodal import lagrange_space, nodal_function


def vorticity(velocity: fd.Function) -> fd.Function:
    """At each node the mean over its cells. A broken field would make ParaView's files several times as large."""
    mesh, degree, curl = velocity.function_space().mesh(), velocity.ufl_element().degree(), fd.curl(velocity)
    counted = fd.as_vector([*(curl if curl.ufl_shape else [curl]), 1])
    space = lagrange_space(mesh, degree, counted.ufl_shape)
    sums = fd.assemble(fd.interpolate(counted, space, access=fd.INC)).dat.data_ro
    return nodal_function(mesh, degree, (sums[:, :-1] / sums[:, -1:]).reshape(len(sums), *curl.ufl_shape), "vorticity")
