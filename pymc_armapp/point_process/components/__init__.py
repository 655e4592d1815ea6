"""The features of the ready-made model of events, each with its prior, flags and words."""
