"""The paper's program, fitted for each horizon: `paper`, `one_fit=false` and version 1 files."""
