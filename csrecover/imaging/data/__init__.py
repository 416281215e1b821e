"""The data terms: a forward model under Gaussian or Poisson noise."""
