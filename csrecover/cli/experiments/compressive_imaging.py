"""`csrecover experiment compressive-imaging`: sample a picture, and compare the priors."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from csrecover.cli import flags
from csrecover.cli.common import as_json, print_table, progress, say, tell


def compressive_imaging(
    picture: Annotated[str, Argument(help="The picture to sample.")] = "camera.png",
    rate: Annotated[float, Option(help="Measurements as a share of the pixels.")] = 0.1,
    sampling: Annotated[str, Option(help="dct, hadamard, fourier or pixels.")] = "dct",
    noise: Annotated[float, Option(help="Standard deviation, in levels of 0 to 255.")] = 0,
    seed: Annotated[int, Option(help="Seed of the sampling and the noise.")] = 0,
    out: Annotated[Path, Option(*flags.OUT, help="Folder for the pictures.")] = Path("out"),
    json: flags.Json = False,
) -> None:
    """Measure a picture with fewer numbers than it has pixels, and compare the priors."""
    import numpy as np

    from csrecover.experiments import compressive
    from csrecover.io.metadata import Picture, as_rgb
    from csrecover.io.places import protect
    from csrecover.io.sample_pictures import find_picture
    from csrecover.io.stacks import read_image, write_image

    sample = find_picture(picture)
    if sample.note:
        tell(sample.note)
    source = read_image(sample.path)
    truth = as_rgb(source.pixels.astype(float), source.white) * (255 / source.white)
    names = [*compressive.LABELS, "comparison"]
    paths = {name: out / f"{sample.path.stem}_sampled_{name}.png" for name in names}
    protect(paths.values(), [sample.path])
    with progress() as show:
        show(f"reconstructing {sample.path.name} with each prior")
        results = list(compressive.compare_priors(truth, rate, sampling, noise, seed))
    for result in results:
        write_image(paths[result.prior], result.image, Picture(np.zeros(truth.shape, np.uint8)))
    compressive.plot_comparison(paths["comparison"], truth, results)
    if json:
        keys = ("prior", "seconds", "psnr", "ssim")
        say(as_json([{key: getattr(result, key) for key in keys} for result in results]))
        return
    print_table(
        f"{sample.path.name} from {rate:.0%} as many measurements as pixels ({sampling})",
        ["prior", "seconds", "PSNR, dB", "SSIM"],
        [[r.prior, f"{r.seconds:.1f}", f"{r.psnr:.2f}", f"{r.ssim:.3f}"] for r in results],
    )
    say(f"See {paths['comparison']}")
