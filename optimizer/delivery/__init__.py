"""From a fluence to leaves and monitor units, and back."""
