"""The quadrature ELBO, natural gradients and the training loop."""
