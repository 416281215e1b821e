"""What a picture is expected to look like: TV, wavelets, similar blocks, or any denoiser."""
