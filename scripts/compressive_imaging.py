"""The compressive-imaging experiment: sample a picture, and reconstruct it with each prior."""

from _launch import launch

if __name__ == "__main__":
    launch("compressive_imaging")
