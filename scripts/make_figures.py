"""Rebuild every figure and table in figures/."""

from _setup import check_setup

if __name__ == "__main__":
    check_setup()
    from csrecover.cli.common import run
    from csrecover.cli.experiments.make_figures import make_figures

    run(make_figures)
