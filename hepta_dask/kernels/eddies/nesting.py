"""The tree of a snapshot's candidates, in which two either nest or hold no centre in common.

Contours of height nest by themselves. Those of a streamfunction are each found from their own
centre, so a few cross, and these are left out.
"""

import numpy as np

from hepta_dask.core.arrays import Array, Booleans, Integers, Records
from hepta_dask.kernels.jit import kernel


@kernel
def nest(
    candidates: Records, order: Integers, members: Array, edges: Integers, centres: int
) -> tuple[Booleans, Integers]:
    """Give each candidate its parent. Return which are kept, and each centre's innermost, or -1.

    `order` has the firm candidates first, and among each kind the smaller first. The centres that
    each holds are the `members` between two `edges`.
    """
    kept = np.zeros(len(candidates), np.bool_)
    innermost = np.full(centres, -1)
    # The firm candidates, from the largest down. One is dropped if its main centre is taken, or if
    # it holds the main centre of one that is kept.
    for n in order[::-1]:
        candidates[n]["parent"] = -1
        if candidates[n]["firm"] and innermost[candidates[n]["centre"]] < 0:
            held = members[edges[n] : edges[n + 1]]
            kept[n] = True
            for centre in held:
                other = innermost[centre]
                kept[n] &= other < 0 or candidates[other]["centre"] != centre
            for centre in held:
                if kept[n] and innermost[centre] < 0:
                    innermost[centre] = n

    # The others, from the smallest up. Each becomes the parent of the outermost ones inside it.
    outermost = innermost.copy()
    child_of = np.full(len(candidates), -1)  # The last candidate to have counted each as a child.
    sizes = np.zeros(len(candidates), np.int64)  # The centres that each is the outermost of.
    for n in innermost:
        if n >= 0:
            sizes[n] += 1
    for n in order:
        if candidates[n]["firm"]:
            continue
        held = members[edges[n] : edges[n + 1]]
        covered = 0  # The centres of its children that it holds.
        wanted = 0  # All the centres of its children.
        for centre in held:
            child = outermost[centre]
            if child >= 0:
                covered = covered + 1
                is_new = child_of[child] != n  # It counts as 0 or 1.
                wanted = wanted + sizes[child] * is_new
                child_of[child] = n
        if covered < wanted:  # It crosses a child.
            continue
        kept[n] = True
        sizes[n] = len(held)
        for centre in held:
            if outermost[centre] < 0:
                innermost[centre] = n
            elif outermost[centre] != n:
                candidates[outermost[centre]]["parent"] = n
            outermost[centre] = n
    return kept, innermost
