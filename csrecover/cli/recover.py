"""`csrecover recover`: the Lasso or basis pursuit on a user's own matrix and measurements."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from csrecover.cli import flags
from csrecover.cli.common import NOT_CONVERGED, as_json, say
from csrecover.cli.running import run_one


class _Flags:
    mu: Annotated[
        float | None, Option(help="Weight of the l1 term. By default chosen from the data.")
    ] = None
    noise: Annotated[
        float | None, Option(help="Choose mu to fit this standard deviation; 0 is basis pursuit.")
    ] = None
    method: Annotated[
        str, Option(help="auto, fista, fpc, or a projection method such as hddm.")
    ] = "auto"
    precondition: flags.Precondition = False
    tol: Annotated[
        float | None, Option(help="Tolerance of the stopping rule; for the gap, 1e-6.")
    ] = None
    stop: Annotated[str, Option(help="Stop on the duality gap, or on the objective.")] = "gap"
    max_iter: Annotated[int | None, Option(help="Most iterations.")] = None
    real: Annotated[bool, Option("--real", help="x is real, though the data are complex.")] = False
    weights: Annotated[str | None, Option(help="A file with a weight for each entry of x.")] = None
    intercept: Annotated[bool, Option("--intercept", help="Also fit a free constant.")] = False
    l2: Annotated[float, Option("--l2", help="Adds ½·l2·‖x‖²: the elastic net.")] = 0.0
    groups: Annotated[str | None, Option(help="A file of group numbers: the group Lasso.")] = None
    joint: Annotated[bool, Option("--joint", help="The columns of y share one support.")] = False
    x0: Annotated[str | None, Option(help="A file with a starting point.")] = None
    continuation: Annotated[bool, Option(help="Use continuation: lower mu in stages.")] = True
    debias: Annotated[bool, Option("--debias", help="Refit the non-zeros by least squares.")] = (
        False
    )
    truth: Annotated[str | None, Option(help="A file with the true x, for scores.")] = None
    plot: Annotated[Path | None, Option(help="Draw x and the residual in this file.")] = None


@flags.taking(_Flags)
def recover(
    matrix: Annotated[
        str,
        Argument(help="A, in .npy, .npz, .mat, .mtx, CSV or text. data.mat:A names a variable."),
    ],
    measurements: Annotated[str, Argument(help="y: a vector, or one column for each problem.")],
    out: Annotated[Path, Option(*flags.OUT, help="Where x goes, in its extension's format.")],
    bounds: flags.Bounds = None,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Find a sparse x with Ax close to y, by the Lasso: minimise ½‖Ax − y‖² + mu·‖x‖₁."""
    from csrecover.pipeline.recover import RecoverRequest

    report = run_one(
        RecoverRequest, measurements, out, "solving", matrix=matrix, bounds=bounds, **options
    )
    unknowns = report.pop("unknowns")
    say(as_json(report) if json else _describe(report, unknowns))
    if not report["success"]:
        raise typer.Exit(NOT_CONVERGED)


def _describe(report: dict[str, Any], n: int) -> str:
    """The report as lines for a terminal."""
    import numpy as np

    def cells(key: str, form: str) -> str:
        return "  ".join(format(value, form) for value in np.ravel(report[key]))

    lines = {
        "mu": cells("mu", ".6g"),
        "gap": cells("gap", ".1e"),
        "non-zeros": f"{cells('nonzeros', 'd')} of {n}",
        "residual": cells("residual", ".6g"),
    }
    if "intercept" in report:
        lines["intercept"] = cells("intercept", ".10g")
    if "mse" in report:
        lines |= {"MSE": cells("mse", ".4g"), "SNR": f"{cells('snr', '.2f')} dB"}
    table = [f"{label:<10} {value}" for label, value in lines.items()]
    return "\n".join([*table, report["message"], f"wrote {report['output']}"])
