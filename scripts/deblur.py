"""The deblurring experiment: blur sharp pictures, and restore them with each method."""

from _launch import launch

if __name__ == "__main__":
    launch("deblur")
