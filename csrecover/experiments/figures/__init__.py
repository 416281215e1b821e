"""Every figure and table in figures/. A maker takes the output folder, and whether to be quick."""

from collections.abc import Callable
from pathlib import Path

from csrecover.experiments.figures import equations, fixed_points, imaging, recovery

MAKERS: dict[str, Callable[[Path, bool], None]] = {
    maker.__name__: maker
    for maker in (
        equations.prediction_correction,
        equations.spectral_profiles,
        equations.double_direction_profiles,
        equations.reproduction,
        equations.scalcg_table,
        recovery.signal_recovery,
        recovery.deblurring_grid,
        recovery.four_pictures,
        recovery.phase_transition,
        recovery.gap_against_time,
        recovery.gap_against_products,
        fixed_points.fssm_table,
        fixed_points.shrinkage,
        imaging.before_after,
        imaging.sampling_rate,
        imaging.mri_example,
        imaging.ct_example,
    )
}
