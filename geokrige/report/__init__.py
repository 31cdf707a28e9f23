"""Plots, and the HTML report.

`results` and `variograms` gather what is to be shown, and do not import Matplotlib, which is slow to load.
The modules named `*_plots` draw it, `sections` and `stack_sections` turn it into `markup`, and `page` puts
those in order.
"""
