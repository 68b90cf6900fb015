"""From surveillance files to a cube."""
