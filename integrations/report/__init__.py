"""A search as a page that opens offline, and as PNG files.

`charts` lays a chart out once, and both are drawn from that. Neither needs matplotlib, whose import
and layout would take seconds of a time budget.
"""
