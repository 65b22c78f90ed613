"""The frozen, validated values that cross module borders."""
