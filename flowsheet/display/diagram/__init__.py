"""A plant's flowsheet diagram as SVG.

The passes run orientation → figures → placement → routing → svg.
"""

from flowsheet.display.diagram.drawing import Diagram, draw

__all__ = ["Diagram", "draw"]
