import numpy as np

from csrecover.imaging.priors import Effort, as_prior
from csrecover.imaging.priors.non_local import FILTERS, blocks
from csrecover.imaging.units import Units


def denoiser(image):
    return as_prior("nonlocal", image.ndim - 1).denoiser(image.shape, Units(), (0, 0), Effort(1))


def test_groups_reach_across_planes():
    """Within a plane nothing repeats, so only its neighbours can tell the scene from the noise."""
    rng = np.random.default_rng(0)
    clean = np.broadcast_to(rng.normal(size=(40, 40)), (1, 12, 40, 40))
    noisy = (clean + rng.normal(0, 0.5, clean.shape)).astype(np.float32)
    flat = np.stack([denoiser(plane[None])(plane[None], 0.5) for plane in noisy[0]], axis=1)
    assert np.std(denoiser(noisy)(noisy, 0.5) - clean) < 0.8 * np.std(flat - clean)


def test_a_spike_far_above_the_noise_is_kept():
    image = np.random.default_rng(0).normal(0, 1e-3, (1, 40, 40)).astype(np.float32)
    image[0, 20, 20], denoise = 1e4, denoiser(image)
    for _ in FILTERS:
        assert np.allclose(denoise(image, 1e-3), image, atol=1)


def test_it_is_the_identity_without_noise_and_alike_on_any_cores(monkeypatch):
    image = np.random.default_rng(0).random((3, 201, 37), np.float32)
    assert np.allclose(denoiser(image)(image, 1e-4), image, atol=1e-3)
    results = []
    for cores in (1, 4):
        monkeypatch.setattr(blocks, "thread_count", lambda cores=cores: cores)
        denoise = denoiser(image)
        results.append([denoise(image, 0.1) for _ in FILTERS])
    assert np.array_equal(*results)
