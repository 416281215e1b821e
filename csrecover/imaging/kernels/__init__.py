"""All of imaging's vector and FFT code. Its tests say in NumPy what each loop computes.

Only `fourier` is light. The others load numba, so import them on first use.
"""
