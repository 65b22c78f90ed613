"""From uploaded files to a patient that is ready to plan. `planning.imports` runs the steps."""
