"""The deblurring experiment: blur sharp pictures, and restore them with each method."""

from _setup import check_setup

if __name__ == "__main__":
    check_setup()
    from csrecover.cli.common import run
    from csrecover.cli.experiments.deblur import deblur

    run(deblur)
