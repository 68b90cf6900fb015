"""From a fitted model to probabilities, quantiles, draws, drivers and alarms."""
