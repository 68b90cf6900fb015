"""The kernel, the means, the inducing layouts and the Pyro model."""
