"""Finding the PSF from the photograph: candidates are fitted, and the evidence chooses."""
