"""Figures of finished plans, as plain data for static/bao/plot.js.

The run page's figures grow with every poll, so static/bao/run-figures.js builds those in the
browser. All traces are SVG ones, as the content security policy rules out Plotly's WebGL.
"""

from typing import Any

Figure = dict[str, Any]
