"""Steady-current problems with closed-form solutions."""

import math
from collections.abc import Iterator

import numpy as np

import emdesign as em
from emdesign.validation.check import Check


def annular_channel() -> Iterator[Check]:
    """Check a quarter annulus, where E = V / (θr) and the transit time at radius r is (θr)² / V."""
    inner, outer, turn, tubes = 2.0, 3.0, math.pi / 2, 50
    channel = em.circle((0, 0), outer) - em.circle((0, 0), inner)
    model = em.ConductionModel("planar")
    model.add("channel", channel & em.rectangle(0, 0, 4, 4), em.Material("buffer", conductivity=2))
    model.add_electrode("inlet", [(inner, 0), (outer, 0)], 1)
    model.add_electrode("outlet", [(0, inner), (0, outer)], 0)
    field = em.solve(model, refine=1)
    yield Check(
        "annular channel: current", field.current("inlet"), 2 * math.log(outer / inner) / turn
    )
    walls = np.geomspace(outer, inner, tubes + 1)
    expected = turn**2 * np.diff(walls**2) / (2 * np.diff(np.log(walls)))
    times = field.transit_times(tubes, mobility=1)
    yield Check("annular channel: transit time, outer wall", times[0], expected[0])
    yield Check("annular channel: transit time, inner wall", times[-1], expected[-1])


CASES = (annular_channel,)
