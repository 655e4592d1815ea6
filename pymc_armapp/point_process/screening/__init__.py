"""Quick looks at a fit of events, for the trends and cycles that are worth a fit."""
