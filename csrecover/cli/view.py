"""`csrecover view`: a local page on which to look, choose and adjust."""

from typing import Annotated

from typer import Argument, Option

from csrecover._checks import require


def view(
    file: Annotated[
        str | None, Argument(help="A picture to open. You can also open or drop one in the page.")
    ] = None,
    port: Annotated[
        int, Option(min=0, max=65535, help="The port on this computer. By default a free one.")
    ] = 0,
    browser: Annotated[
        bool, Option("--browser/--no-browser", help="Whether to open the page in your browser.")
    ] = True,
) -> None:
    """Deblur or denoise a picture by eye, in a page that only this computer can open.

    It prints the page's address, and runs until you press Ctrl-C:
      csrecover view photo.jpg
    """
    for module in ("starlette", "uvicorn"):
        require(module, "web", "csrecover view")
    from csrecover.web.server import serve

    serve(file, port, browser, lambda address: print(address, flush=True))
