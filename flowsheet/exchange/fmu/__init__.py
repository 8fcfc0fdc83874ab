"""Co-simulation FMUs: the plant as data, beside a binary of the core and the C in `wrapper/`."""
