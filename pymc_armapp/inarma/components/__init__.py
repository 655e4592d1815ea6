"""The features of the ready-made model of counts, each with its prior, flags and words."""
