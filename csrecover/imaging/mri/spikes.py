"""Spikes in k-space: samples struck by a spark, each of which draws stripes over the whole image.

They are found before the coils are calibrated, which they would spoil too. An object smaller than
the field of view spreads each true peak over its neighbours, and has a like one opposite.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from csrecover._checks import Array
from csrecover.imaging.mri.scan import Scan


@dataclass(frozen=True)
class _SpikeTest:
    """Ratios are of power, summed over the coils."""

    least_samples: int = 100
    rounds: int = 8  # spikes shield each other, so a burst is found from its ends inwards
    over_ring: float = 30  # over the median at its radius; one coil's noise passes it once in 1e9
    neighbours: int = 16
    spared: int = 2  # the strongest of them, which may belong to the same burst
    over_neighbours: float = 12  # over the strongest of the rest
    as_far: float = 0.7  # of its distance from the echo, beyond which any sample is its rival
    over_rivals: float = 9
    opposite: int = 3  # samples that are nearest to its mirror image
    over_opposite: float = 6
    echo: float = 1.5  # cycles from the echo's centre, within which any peak may be true


_TEST = _SpikeTest()


def spikes_in(scan: Scan) -> Array:
    """True for each sample that is a spike in any coil."""
    found = np.zeros(scan.samples.shape[1], bool)
    for _ in range(_TEST.rounds):
        if not (more := _clear_spikes(scan._replace(samples=scan.samples * ~found))).any():
            break
        found |= more
    return found


def _clear_spikes(scan: Scan) -> Array:
    found = np.zeros(scan.samples.shape[1], bool)
    if len(found) < _TEST.least_samples or not scan.samples.any():
        return found
    power = np.square(np.abs(scan.samples) / np.abs(scan.samples).max()).sum(axis=0)
    cycles = scan.cycles()
    rings = np.linalg.norm(cycles, axis=1).round().astype(int)
    order, counts = np.lexsort((power, rings)), np.bincount(rings)
    medians = power[order[(np.cumsum(counts) - (counts + 1) // 2).clip(0, len(order) - 1)]]
    suspects = np.flatnonzero(power > _TEST.over_ring * medians[rings])
    if not suspects.size:
        return found
    tree = KDTree(cycles, balanced_tree=False, compact_nodes=False)

    def around(samples: Array) -> Array:
        near = tree.query(cycles[samples], _TEST.neighbours + 1)[1]
        return np.sort(power[near])[:, ~(_TEST.spared + 1)]

    # The echo need not be in the middle. It is where a peak has strong neighbours.
    strongest = np.argsort(-power)[: _TEST.least_samples]
    level = around(strongest)
    echo = cycles[strongest[(level >= level.max() / _TEST.over_opposite).argmax()]]
    is_alone = power[suspects] > _TEST.over_neighbours * around(suspects)
    # Near the echo a spike has strong neighbours, but none as far out as itself.
    radii = np.linalg.norm(cycles - echo, axis=1)
    others = np.setdiff1d(strongest, suspects[is_alone])
    for at in np.flatnonzero(np.isin(suspects, others)):
        own = suspects[at]
        rivals = power[others[(others != own) & (radii[others] > _TEST.as_far * radii[own])]]
        is_alone[at] = rivals.size and power[own] > _TEST.over_rivals * rivals.max()
    suspects = suspects[is_alone]
    for centre in (echo, 0 * echo):
        suspects = suspects[np.linalg.norm(cycles[suspects] - centre, axis=1) > _TEST.echo]
        distances, near = tree.query(2 * centre - cycles[suspects], _TEST.opposite)
        opposite = (power[near] * (distances <= _TEST.echo)).max(axis=1, initial=0)
        suspects = suspects[power[suspects] > _TEST.over_opposite * opposite]
    found[suspects] = True
    return found
