"""The commands under `csrecover experiment`, which scripts/ runs too."""

NAMES = ("deblur", "recover_signal", "compressive_imaging", "make_figures")
ABOUT = "The papers' experiments, such as: csrecover experiment deblur lena.png"
