"""From uploaded files to a patient that is ready to plan. `planning.intake.importing` runs the steps."""
