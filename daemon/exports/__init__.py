"""Solved frames as files for other programs.

A format is a module with one function, `write(draft, contents, blocks)`, and a line in `FORMATS`.
It does not know where its rows come from: `write_rows` takes any, and `export_store` a store's.
"""

from .contents import Contents
from .forecasts import export_forecast
from .stored import Exported, export_store
from .writing import FORMATS, format_of, write_rows

__all__ = [
    "FORMATS",
    "Contents",
    "Exported",
    "export_forecast",
    "export_store",
    "format_of",
    "write_rows",
]
