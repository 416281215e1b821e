"""The compressive-imaging experiment: sample a picture, and reconstruct it with each prior."""

from _setup import check_setup

if __name__ == "__main__":
    check_setup()
    from csrecover.cli.common import run
    from csrecover.cli.experiments.compressive_imaging import compressive_imaging

    run(compressive_imaging)
