"""`csrecover recover`: the Lasso or basis pursuit on a user's own matrix and measurements."""

import time
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from csrecover.cli.common import NOT_CONVERGED, OUT, Json, Precondition, as_json, progress, say
from csrecover.errors import InputError

_PLOT_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")


def recover(
    matrix: Annotated[
        str,
        Argument(help="A, in .npy, .npz, .mat, .mtx, CSV or text. data.mat:A names a variable."),
    ],
    measurements: Annotated[str, Argument(help="y: a vector, or one column for each problem.")],
    out: Annotated[Path, Option(*OUT, help="Where x goes, in its extension's format.")],
    mu: Annotated[
        float | None, Option(help="Weight of the l1 term. By default chosen from the data.")
    ] = None,
    noise: Annotated[
        float | None, Option(help="Choose mu to fit this standard deviation; 0 is basis pursuit.")
    ] = None,
    method: Annotated[
        str, Option(help="auto, fista, fpc, or a projection method such as hddm.")
    ] = "auto",
    precondition: Precondition = False,
    tol: Annotated[
        float | None, Option(help="Tolerance of the stopping rule; for the gap, 1e-6.")
    ] = None,
    stop: Annotated[str, Option(help="Stop on the duality gap, or on the objective.")] = "gap",
    max_iter: Annotated[int | None, Option(help="Most iterations.")] = None,
    bounds: Annotated[
        str | None, Option(help="LOWER,UPPER; either may be empty, so 0, means x >= 0.")
    ] = None,
    real: Annotated[bool, Option("--real", help="x is real, though the data are complex.")] = False,
    weights: Annotated[str | None, Option(help="A file with a weight for each entry of x.")] = None,
    intercept: Annotated[bool, Option("--intercept", help="Also fit a free constant.")] = False,
    l2: Annotated[float, Option("--l2", help="Adds ½·l2·‖x‖²: the elastic net.")] = 0.0,
    groups: Annotated[str | None, Option(help="A file of group numbers: the group Lasso.")] = None,
    joint: Annotated[bool, Option("--joint", help="The columns of y share one support.")] = False,
    x0: Annotated[str | None, Option(help="A file with a starting point.")] = None,
    continuation: Annotated[bool, Option(help="Use continuation: lower mu in stages.")] = True,
    debias: Annotated[
        bool, Option("--debias", help="Refit the non-zeros by least squares.")
    ] = False,
    truth: Annotated[str | None, Option(help="A file with the true x, for scores.")] = None,
    plot: Annotated[Path | None, Option(help="Draw x and the residual in this file.")] = None,
    json: Json = False,
) -> None:
    """Find a sparse x with Ax close to y, by the Lasso: minimise ½‖Ax − y‖² + mu·‖x‖₁."""
    from csrecover.io.arrays import check_array_suffix, read_array, write_array
    from csrecover.io.axes import as_complex, has_parts
    from csrecover.io.places import protect
    from csrecover.sparse import recovery

    check_array_suffix(out)
    if plot and plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise InputError(f"{plot}: a plot's name must end in one of {', '.join(_PLOT_SUFFIXES)}")
    protect(
        filter(None, (out, plot)), filter(None, (matrix, measurements, weights, groups, x0, truth))
    )
    options: dict[str, Any] = {"bounds": _limits(bounds)} | ({} if tol is None else {"tol": tol})
    A = read_array(matrix, prefer=("a", "matrix", "phi"))
    is_paired = A.ndim == 3 and has_parts(A)
    A = as_complex(A) if is_paired else A
    if A.ndim != 2:
        raise InputError(f"{matrix}: has shape {A.shape}, but a matrix has two axes")
    m, n = A.shape
    y = _columns(measurements, ("y", "b", "measurements"), m, f"{matrix} has {m} rows", is_paired)
    why = f"{matrix} has {n} columns"
    exact = _columns(truth, ("x", "truth"), n, why)
    if exact is not None and exact.shape[1:] != y.shape[1:]:
        raise InputError(f"{truth}: has shape {exact.shape}, but x will have {(n, *y.shape[1:])}")
    options |= {
        "weights": _columns(weights, ("w", "weights"), n, why),
        "groups": _columns(groups, ("g", "groups"), n, why),
        "x0": _columns(x0, ("x0", "x"), n, why),
    }

    start = time.perf_counter()
    with progress() as show:
        show(f"solving for {n} unknowns from {m} measurements")
        try:
            result = recovery.recover(
                A,
                y,
                mu,
                noise=noise,
                method=method,
                stop=stop,
                max_iter=max_iter,
                continuation=continuation,
                debias=debias,
                intercept=intercept,
                l2=l2,
                joint=joint,
                precondition=precondition,
                real=real,
                **options,
            )
        except InputError as error:
            files = {"A": matrix, "y": measurements, "weights": weights, "groups": groups, "x0": x0}
            file = files.get(str(error).split()[0])
            raise InputError(f"{file}: {error}" if file else str(error)) from None
    seconds = time.perf_counter() - start
    write_array(out, result.x)

    residual = A @ result.x - y + (result.intercept if intercept else 0)
    report = {"output": out} | _report(result, residual, seconds, exact)
    if plot:
        from csrecover.plots.recovery import draw

        draw(plot, result.x, residual, exact)
    say(as_json(report) if json else _describe(report, n))
    if not result.success:
        raise typer.Exit(NOT_CONVERGED)


def _limits(bounds: str | None) -> tuple[float | None, float | None] | None:
    if bounds is None:
        return None
    try:
        lower, upper = (
            None if part.strip().lower() in ("", "none") else float(part)
            for part in bounds.split(",")
        )
    except ValueError:
        raise InputError(
            f"--bounds must be LOWER,UPPER, such as -1,1 or 0, ; found {bounds!r}"
        ) from None
    return lower, upper


def _columns(
    name: str | None, prefer: tuple[str, ...], length: int, why: str, is_paired: bool = False
) -> Any:
    """A vector of `length`, saved as a row or a column, or several such columns."""
    from csrecover.io.arrays import read_dense
    from csrecover.io.axes import as_complex, has_parts

    if name is None:
        return None
    values = read_dense(name, prefer=prefer)
    values = as_complex(values) if is_paired and has_parts(values) else values
    if values.size == length and values.squeeze().ndim <= 1:
        return values.ravel()
    if values.ndim != 2 or len(values) != length:
        hint = "; a header of numbers counts as data" if values.shape[:1] == (length + 1,) else ""
        raise InputError(f"{name}: has shape {values.shape}, but {why}{hint}")
    return values


def _report(result: Any, residual: Any, seconds: float, exact: Any) -> dict[str, Any]:
    """The figures of a solve, with its scores if the `exact` x is known."""
    import numpy as np

    from csrecover import metrics

    report = {
        "success": result.success,
        "message": result.message,
        "mu": result.mu,
        "gap": result.gap,
        "nonzeros": np.count_nonzero(result.x, axis=0),
        "residual": np.linalg.norm(residual, axis=0),
        "objective": result.fun,
        "iterations": result.nit,
        "seconds": seconds,
    }
    if result.intercept is not None:
        report["intercept"] = result.intercept
    if exact is not None:
        report |= {"mse": metrics.mse(exact, result.x), "snr": metrics.snr(exact, result.x)}
    return report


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
