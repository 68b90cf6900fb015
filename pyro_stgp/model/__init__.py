"""The Pyro model: its likelihood, kernel, means and inducing variables."""
