"""The constants that steer the search and its answer. Odds and scores are natural logs."""

import math

#: A candidate this far behind, 1 to 90, could still take the lead with one more feature. So it is
#: improved further, and its evidence is found by sampling.
HOPEFUL = 4.5
#: One this far behind, 1 to 12, affects the odds of bursts, so it is tried with and without them.
PAIRED = 2.5
#: A feature is a toss-up within these odds. One that adds less log-likelihood is not reported.
TIED_ODDS, TIED_FIT = math.log(3), 0.5
#: Bursts count as found or absent at these odds, and only then is their law of sizes questioned.
CLEAR = math.log(4)
#: Unlikely bursts are still left open if their share could be this large.
MUCH = 0.25
#: However much a drift improves on a steady model, that gain counts as at most this much between
#: readings: each is a crude picture of the drift, and a part of its lead is only its shape.
READING_GAIN = 4.0
#: The interval spans each reading that has this much weight, relative to the best.
ALLOWED = 0.1
#: Readings whose shares from outside are this far apart are reported before the answer.
WIDELY = 0.2
#: A candidate with less weight moves no share by a point, and so enters at its mode alone.
SLIGHT = 0.01
#: The odds against a drift that falls as the offspring of an earlier cause do. Records are often
#: begun because of a cause, and seldom just as an unrelated drift peaks.
COINCIDENCE = math.log(100)
#: A spell with a smaller excess, as a share of the record, could not move the answer as a pulse.
LEAST_PULSE = 0.04
#: The draws of an importance sample, which give the evidence to about 0.1.
IMPORTANCE_DRAWS = 160
#: The level of each residual test.
TEST_LEVEL = 0.01
