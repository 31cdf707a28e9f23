"""Build the solver that a neighbourhood names."""

from __future__ import annotations

from geokrige.solvers.global_.solver import TREE_TOLERANCE, GlobalSolver
from geokrige.solvers.interface import SampleArrays, Solver
from geokrige.solvers.iterative.solver import large_solver
from geokrige.solvers.joint.cokriging import CoPatches
from geokrige.solvers.joint.kernel import JointKernel
from geokrige.solvers.joint.system import JointArrays, JointGlobal
from geokrige.solvers.joint.windows import TimeWindows
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.nearest.solver import NearestSolver
from geokrige.solvers.neighborhoods import Global, Nearest, Neighborhood
from geokrige.solvers.patches.solver import ONE_PATCH
from geokrige.threads import serial_blas


def make_joint_solver(
    kernel: JointKernel, samples: JointArrays, neighborhood: Neighborhood, timed: bool
) -> Solver:
    with serial_blas():
        if isinstance(neighborhood, Global) or len(samples) <= ONE_PATCH:
            return JointGlobal(kernel, samples, getattr(neighborhood, "tolerance", TREE_TOLERANCE))
        return (TimeWindows if timed else CoPatches)(kernel, samples)


def make_solver(kernel: Kernel, samples: SampleArrays, neighborhood: Neighborhood) -> Solver:
    with serial_blas():
        if isinstance(neighborhood, Global):
            return GlobalSolver(kernel, samples, neighborhood.tolerance)
        if isinstance(neighborhood, Nearest):
            return NearestSolver(kernel, samples, neighborhood)
        return large_solver(kernel, samples)
