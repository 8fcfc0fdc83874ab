"""Tables, axes and curves. Nothing here knows a result: each lays out its own with these."""
