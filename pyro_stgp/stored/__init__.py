"""Models in files, of this format version and of earlier ones."""
