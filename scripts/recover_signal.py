"""The sparse-signal experiment: recover spikes from Gaussian measurements."""

from _setup import check_setup

if __name__ == "__main__":
    check_setup()
    from csrecover.cli.common import run
    from csrecover.cli.experiments.recover_signal import recover_signal

    run(recover_signal)
