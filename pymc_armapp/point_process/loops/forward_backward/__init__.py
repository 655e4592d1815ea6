"""The exact marginal likelihood under an exponential MA kernel.

Count the MA offspring that are born and have not yet occurred. Each occurs at the same rate
whatever its age, so their number k is a hidden Markov chain: a queue that immigrants fill and MA
events drain. A step is a gap and the event that ends it::

    gap:    alpha(k) <- alpha(k) exp(-k decay)
    event:  alpha(k) <- other alpha(k) + hazard (k + 1) alpha(k + 1)
                        + arrive sum_m P(m) alpha(k - m)

``arithmetic`` has the vector operations, on weights or on their logarithms; ``offspring`` the law
P; ``forward`` and ``backward`` the two passes; and ``solve`` widens the range of k until the passes
vouch for it. For the commonest models ``narrow`` has quicker passes, which ``verified`` runs and
``descent`` follows; the general ones take over wherever those cannot vouch for their result.
"""
