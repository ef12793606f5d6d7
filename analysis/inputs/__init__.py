"""What a user tells the analysis: settings, units, materials and the common setup."""
