"""The residuals of all the tables, one entry for each reading, with what the fit has done to them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kinsym.arrays import Floats, Integers
from kinsym.assess.fit import Fit
from kinsym.estimate.evaluator import Trajectory


@dataclass
class Curve:
    """One quantity in one experiment, in order of time. Replicate columns are merged."""

    experiment: int
    name: str
    rows: Integers  # of the table
    columns: Integers
    times: Floats
    fitted: Floats
    residuals: Floats  # weighted
    slopes: Floats  # weighted, by the experiment's parameters
    loadings: Floats  # the hat matrix within this curve is loadings loadings'


class Readings:
    """Without the readings that the model cannot miss, such as a row at t = 0 that was typed in and not measured."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.curves = fit, list[Curve]()
        if any(run.table is not None for run in fit.problem.experiments):
            for index, trajectory in enumerate(fit.sharp.trajectories(fit.values)):
                self._add(index, trajectory)
        self.starts = np.cumsum([0, *(len(curve.times) for curve in self.curves)])

    def _add(self, index: int, trajectory: Trajectory) -> None:
        run, own = self.fit.problem.experiments[index], self.fit.problem.parameters.of_experiment[index]
        if run.table is None:
            return
        residuals, slopes = self.fit.sharp.table_rows(index, trajectory)
        root = self.fit.directions.root[own]
        root = np.asarray(np.linalg.qr(root.T, mode="r")).T if root.shape[1] > len(own) > 0 else root
        slopes = np.nan_to_num(slopes, posinf=0.0, neginf=0.0)
        loadings = slopes @ root if len(own) else slopes
        rows, columns = np.nonzero(~np.isnan(run.table.values))
        telling = (residuals**2 > 1e-12 * self.fit.least_variance) | ((loadings**2).sum(axis=1) > 1e-20)
        order = np.argsort(run.times[rows], kind="stable")
        order, names = order[telling[order]], np.array(run.table.names)
        for name in dict.fromkeys(run.table.names):
            if len(mine := order[(names == name)[columns[order]]]):
                fitted = trajectory.values[rows[mine], self.fit.problem.system.rows[name]]
                place = index, name, rows[mine], columns[mine], run.times[rows[mine]]
                self.curves.append(Curve(*place, fitted, residuals[mine], slopes[mine], loadings[mine]))

    @cached_property
    def residuals(self) -> Floats:
        return np.concatenate([curve.residuals for curve in self.curves])

    @cached_property
    def freedom(self) -> Floats:
        """Each residual's variance as a share of the noise's: one minus the leverage."""
        return 1 - np.concatenate([(curve.loadings**2).sum(axis=1) for curve in self.curves])

    def locate(self, reading: int) -> tuple[int, int]:
        """Its curve, and its place in that."""
        curve = int(np.searchsorted(self.starts, reading, side="right")) - 1
        return curve, reading - int(self.starts[curve])

    def pull_of(self, reading: int) -> Floats:
        """How far every fitted value follows this reading: a column of the hat matrix."""
        own, root = self.fit.problem.parameters.of_experiment, self.fit.directions.root
        curve, place = self.locate(reading)
        shift = root @ (self.curves[curve].slopes[place] @ root[own[self.curves[curve].experiment]])
        return np.concatenate([each.slopes @ shift[own[each.experiment]] for each in self.curves])
