"""Is anything unusual now? Excess over the usual level, gathered into clusters."""
