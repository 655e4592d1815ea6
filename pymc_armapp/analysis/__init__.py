"""Questions asked of a process or a fit."""
