"""Build the solver that a neighbourhood names."""

from __future__ import annotations

from geokrige.solvers.base import Samples, Solver
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.options import Global, Nearest, Neighborhood
from geokrige.threads import serial_blas


def make_solver(kernel: Kernel, samples: Samples, neighborhood: Neighborhood) -> Solver:
    with serial_blas():
        if isinstance(neighborhood, Global):
            from geokrige.solvers.global_solver import GlobalSolver

            return GlobalSolver(kernel, samples, neighborhood.tolerance)
        if isinstance(neighborhood, Nearest):
            from geokrige.solvers.nearest import NearestSolver

            return NearestSolver(kernel, samples, neighborhood)
        from geokrige.solvers.refined import patch_solver

        return patch_solver(kernel, samples)
