"""`csrecover experiment deblur`: blur sharp pictures, and compare the solvers on them."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from csrecover.cli import flags
from csrecover.cli.common import as_json, progress, tell
from csrecover.cli.experiments import common
from csrecover.errors import InputError
from csrecover.io.atomic import write_text

if TYPE_CHECKING:
    from csrecover.experiments.trials import Trial
    from csrecover.io.metadata import Picture


def deblur(
    pictures: Annotated[
        list[str] | None, Argument(help="Sharp originals; by default the four classics.")
    ] = None,
    out: common.Out = Path("out"),
    blur: Annotated[
        str | None,
        Option(help="A PSF file, gaussian:2, motion:15,30, disk:4 or box:9. Default: 1/(1+i²+j²)."),
    ] = None,
    noise: Annotated[
        float, Option(help="Standard deviation, in levels of 0 to 255.", show_default="√2")
    ] = 2**0.5,
    mu: Annotated[float, Option(help="Weight of the l1 term.")] = 0.15,
    continuation: common.Continuation = False,
    precondition: flags.Precondition = False,
    wavelet: Annotated[str, Option(help="Wavelet family, such as haar, db4 or sym8.")] = "haar",
    levels: Annotated[int, Option(help="Levels of the wavelet transform.")] = 3,
    methods: common.Methods = "hsg-v,hddm,sgcs,tv,nonlocal",
    max_iter: common.MaxIter = None,
    seed: common.Seed = 0,
    json: flags.Json = False,
) -> None:
    """Blur sharp pictures, add noise, and restore them with each method.

    To restore a file that is already blurred, use: csrecover deblur FILE --psf PSF -o OUT
    """
    from csrecover.experiments import deblurring
    from csrecover.experiments.trials import Trial, check_methods
    from csrecover.io.stacks import read_image
    from csrecover.pipeline.psfs import read_psf

    chosen = check_methods(methods.split(","), also=deblurring.PRIORS)
    psf = None if blur is None else read_psf(blur)
    paths = _find_pictures(pictures, chosen, out, blur)
    rows: list[dict[str, Any]] = []
    for path in paths:
        picture, name = read_image(path), path.stem
        scene = deblurring.degrade(deblurring.grey_levels(picture), psf, noise, seed)
        with progress() as show:
            trials = deblurring.run(
                scene,
                chosen,
                lambda line, name=name: show(f"{name}: {line}"),  # type: ignore[misc]
                mu=mu,
                wavelet=wavelet,
                levels=levels,
                continuation=continuation,
                max_iter=max_iter,
                precondition=precondition,
            )
        shown = [Trial("blurred", scene.blurred), *trials]
        _write_pictures(out, name, shown, picture)
        deblurring.draw(out / f"{name}_comparison.png", scene, trials, name)
        scores = [{"image": name} | trial.scores(scene.truth, 255) for trial in shown]
        rows += scores[1:]
        write_text(out / "results.json", as_json(rows))
        if not json:
            common.print_scores(f"{name} ({' x '.join(map(str, scene.truth.shape))})", scores)
    hint = "To restore a file that is already blurred: csrecover deblur FILE --psf PSF -o OUT"
    common.finish(rows, out, json, hint)


def _find_pictures(
    names: list[str] | None, methods: list[str], out: Path, psf_file: str | None
) -> list[Path]:
    """The originals' files, once it is sure that no result would overwrite an input or another."""
    from csrecover.io.places import protect
    from csrecover.io.sample_pictures import CLASSICS, find_picture

    samples = [find_picture(name) for name in names or CLASSICS]
    paths = list({sample.path.resolve(): sample.path for sample in samples}.values())
    if len({path.stem for path in paths}) < len(paths):
        raise InputError("two pictures have the same name, so their results would collide")
    endings = ["blurred", "comparison", *methods]
    outputs = [out / f"{path.stem}_{ending}.png" for path in paths for ending in endings]
    protect([*dict.fromkeys(outputs), out / "results.json"], [*paths, *filter(None, [psf_file])])
    for note in dict.fromkeys(sample.note for sample in samples if sample.note):
        tell(note)
    return paths


def _write_pictures(out: Path, name: str, trials: list["Trial"], original: "Picture") -> None:
    """At the original's depth if they have its shape, and otherwise in 8 bits."""
    import numpy as np

    from csrecover.io.metadata import Picture
    from csrecover.io.stacks import write_image

    is_alike = original.pixels.shape == trials[0].estimate.shape
    like = original if is_alike else Picture(np.zeros(1, np.uint8))
    for trial in trials:
        write_image(out / f"{name}_{trial.method}.png", trial.estimate * (like.white / 255), like)
