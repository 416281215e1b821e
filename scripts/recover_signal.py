"""The sparse-signal experiment: recover spikes from Gaussian measurements."""

from _launch import launch

if __name__ == "__main__":
    launch("recover_signal")
