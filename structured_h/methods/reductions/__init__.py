"""Reductions: each turns an instance into a simpler one, and that one's designs back again.

gain_errors   errors in the gains become more noise
manual_inputs one choice of the inputs that stay constant becomes a plant with fewer inputs
copies        rules on which row uses what become a pattern on copies of the measurements
ties          ties between coefficients become a pattern on mixtures of the measurements
"""
