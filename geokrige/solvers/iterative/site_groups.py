"""The preconditioner of several variables, whose groups are those of their sites."""

from __future__ import annotations

import numpy as np

from geokrige.solvers.elimination import gemm_handle
from geokrige.solvers.iterative.conjugate import NotConvergedError
from geokrige.solvers.iterative.innovations import FactoredGroups, Innovations
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.sites import Sites
from geokrige.solvers.small_factors import inverse_factor
from geokrige.solvers.vecchia import Group
from geokrige.threads import each, slices

_JITTER = 1e-10  # of the sill
_GROUPS_AT_A_TIME = 128


def site_innovations(kernel: Kernel, sites: Sites) -> Innovations:
    """Return U for readings in their own order, or raise `NotConvergedError` if a group is singular."""
    samples = sites.samples
    sill = kernel.level + kernel.nugget
    model = (kernel.units, kernel.sills / sill)
    error_variance = samples.error_variance / sill + _JITTER

    def factorise_groups(groups: list[Group]) -> FactoredGroups:
        sizes = np.array([(group.given, len(group.rows)) for group in groups])
        members = np.zeros((len(groups), sizes.max()), np.int32)
        entries = []
        blas = gemm_handle()
        for index, (rows, given) in enumerate(groups):
            members[index, : len(rows)] = rows
            points = samples.points[rows]
            inverse = inverse_factor(model, points, samples.kinds[rows], error_variance[rows], blas)
            if not len(inverse):
                raise NotConvergedError
            up_to_diagonal = np.tri(len(rows) - given, len(rows), given, bool)
            entries.append(inverse[given:][up_to_diagonal].astype(np.float32))
        return FactoredGroups(members, sizes, np.concatenate(entries))

    groups = sites.all_groups()
    runs = [groups[run] for run in slices(len(groups), _GROUPS_AT_A_TIME)]
    return Innovations(each(factorise_groups, runs), sill)
