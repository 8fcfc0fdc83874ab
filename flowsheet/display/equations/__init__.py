"""The state equations as a textbook would print them. Importing this loads SymPy."""
