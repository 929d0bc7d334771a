"""Pictures. Each function returns a Matplotlib figure, which `save` writes."""

from .figures import save
from .maps import animate, draw_map, draw_system
from .traces import draw_convergence, draw_result

__all__ = ["animate", "draw_convergence", "draw_map", "draw_result", "draw_system", "save"]
