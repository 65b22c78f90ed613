"""From uploaded files to a patient that is ready to plan. `importing` runs the steps."""
