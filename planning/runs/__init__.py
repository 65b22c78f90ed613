"""The jobs that plan: comparisons, what-if plans, maps and cohort studies."""
