"""A plant and its results on their way out: into files, and to other tools."""
