"""Results as text, LaTeX, plots, diagrams and reports."""
