"""Linear models: linearization, analysis and tuning."""
