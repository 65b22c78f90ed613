"""The dose model against Monte Carlo, in tissue that is not water."""
