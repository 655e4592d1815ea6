"""Monte Carlo EM on a PyMC model.

``problem`` turns the model into functions of one unconstrained vector. ``iterate`` runs EM from one
start, ``optimise`` climbs a smooth function, and ``search`` compares the starts. ``curvature``
gives standard errors and finds boundaries, and ``driver`` joins them into a ``result``.
"""
